# Written by `historian dashboards`, and overwritten by its next run.
{
 "apiVersion": 1,
 "groups": [
  {
   "name": "historian",
   "folder": "demo",
   "interval": "1m",
   "rules": [
    {
     "uid": "historian-heartbeat-b069c73d",
     "title": "Collector silent at demo",
     "condition": "C",
     "for": "0s",
     "noDataState": "Alerting",
     "execErrState": "Error",
     "labels": {
      "site": "demo"
     },
     "annotations": {
      "summary": "No data has arrived for 5 minutes. The collector is stopped, or cannot reach InfluxDB."
     },
     "data": [
      {
       "refId": "A",
       "datasourceUid": "historian",
       "relativeTimeRange": {
        "from": 300,
        "to": 0
       },
       "model": {
        "refId": "A",
        "rawQuery": true,
        "query": "SELECT count(\"heartbeat\") FROM \"collector\" WHERE \"site\" = 'demo' AND $timeFilter",
        "resultFormat": "time_series",
        "alias": "$col"
       }
      },
      {
       "refId": "B",
       "datasourceUid": "__expr__",
       "model": {
        "type": "reduce",
        "expression": "A",
        "reducer": "last"
       }
      },
      {
       "refId": "C",
       "datasourceUid": "__expr__",
       "model": {
        "type": "threshold",
        "expression": "B",
        "conditions": [
         {
          "evaluator": {
           "type": "lt",
           "params": [
            1
           ]
          }
         }
        ]
       }
      }
     ]
    },
    {
     "uid": "historian-offline-261ede93",
     "title": "Device offline at demo",
     "condition": "C",
     "for": "0s",
     "noDataState": "OK",
     "execErrState": "Error",
     "labels": {
      "site": "demo"
     },
     "annotations": {
      "summary": "{{ $labels.device }} has not answered for 2 minutes. `historian status` gives the cause."
     },
     "data": [
      {
       "refId": "A",
       "datasourceUid": "historian",
       "relativeTimeRange": {
        "from": 120,
        "to": 0
       },
       "model": {
        "refId": "A",
        "rawQuery": true,
        "query": "SELECT max(\"up\") FROM \"link\" WHERE \"site\" = 'demo' AND $timeFilter GROUP BY \"device\"",
        "resultFormat": "time_series",
        "alias": "$col"
       }
      },
      {
       "refId": "B",
       "datasourceUid": "__expr__",
       "model": {
        "type": "reduce",
        "expression": "A",
        "reducer": "last"
       }
      },
      {
       "refId": "C",
       "datasourceUid": "__expr__",
       "model": {
        "type": "threshold",
        "expression": "B",
        "conditions": [
         {
          "evaluator": {
           "type": "lt",
           "params": [
            1
           ]
          }
         }
        ]
       }
      }
     ]
    },
    {
     "uid": "historian-critical-aa2bb8ab",
     "title": "Critical event at demo",
     "condition": "C",
     "for": "0s",
     "noDataState": "OK",
     "execErrState": "Error",
     "labels": {
      "site": "demo"
     },
     "annotations": {
      "summary": "Critical: {{ $labels.device }} {{ $labels.subject }}. `historian events` has the message."
     },
     "data": [
      {
       "refId": "A",
       "datasourceUid": "historian",
       "relativeTimeRange": {
        "from": 600,
        "to": 0
       },
       "model": {
        "refId": "A",
        "rawQuery": true,
        "query": "SELECT count(\"message\") FROM \"events\" WHERE \"site\" = 'demo' AND $timeFilter AND \"severity\" = 'critical' AND \"new\" != 'clear' AND \"new\" != 'acknowledged' GROUP BY \"device\", \"subject\"",
        "resultFormat": "time_series",
        "alias": "$col"
       }
      },
      {
       "refId": "B",
       "datasourceUid": "__expr__",
       "model": {
        "type": "reduce",
        "expression": "A",
        "reducer": "last"
       }
      },
      {
       "refId": "C",
       "datasourceUid": "__expr__",
       "model": {
        "type": "threshold",
        "expression": "B",
        "conditions": [
         {
          "evaluator": {
           "type": "gt",
           "params": [
            0
           ]
          }
         }
        ]
       }
      }
     ]
    }
   ]
  }
 ]
}
