# Build the image from the Dockerfile at the root, and set its name and the volume below.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: inkbeam
spec:
  schedule: "0 22 * * *"
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      # A killed pod's lock goes stale after five minutes; the pauses between tries outlast that.
      backoffLimit: 6
      activeDeadlineSeconds: 43200
      template:
        spec:
          restartPolicy: Never
          terminationGracePeriodSeconds: 120
          containers:
            - name: inkbeam
              image: inkbeam:0.1.0
              command: [bash, -c]
              # Exit code 3 says that some pages are in `errors`: the night itself went well.
              args:
                - |
                  inkbeam run /archive/scans -o /archive/text --workers 8 --max-hours 8 \
                    --decode-megabytes 2000 &
                  trap 'kill $!; wait; exit 1' TERM
                  wait $! || [ $? = 3 ] || exit 1
                  exec inkbeam compact /archive/text --workers 4
              resources:
                requests: {cpu: "8", memory: 8Gi}
                # At this limit Kubernetes kills the whole container, so no scan must reach it:
                # for each worker allow --decode-megabytes and 2 GB, and 2 GB for the launcher.
                limits: {memory: 34Gi}
              volumeMounts:
                - {name: archive, mountPath: /archive}
          volumes:
            - name: archive
              persistentVolumeClaim: {claimName: archive}
