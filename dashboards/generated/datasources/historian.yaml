# Written by `historian dashboards`, and overwritten by its next run.
{
 "apiVersion": 1,
 "datasources": [
  {
   "name": "Historian",
   "uid": "historian",
   "type": "influxdb",
   "access": "proxy",
   "url": "http://127.0.0.1:8086",
   "user": "",
   "jsonData": {
    "version": "InfluxQL",
    "dbName": "historian",
    "httpMode": "GET",
    "httpHeaderName1": "Authorization"
   },
   "secureJsonData": {
    "httpHeaderValue1": "Token $INFLUX_TOKEN"
   }
  }
 ]
}
