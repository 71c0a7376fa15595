# Written by `historian dashboards`, and overwritten by its next run.
{
 "apiVersion": 1,
 "providers": [
  {
   "name": "historian",
   "type": "file",
   "updateIntervalSeconds": 30,
   "options": {
    "path": "/etc/grafana/provisioning/dashboards/historian",
    "foldersFromFilesStructure": true
   }
  }
 ]
}
