# One solve as a job of the Dask Kubernetes operator, which removes the cluster when the job ends:
#
#   kubectl apply -f cluster/kubernetes.yaml
#
# Supply an image with this package installed, and a ReadWriteMany claim that holds the store.
# The solve runs in a pod so that its rounds go straight to the workers.
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: ssp-dist
spec:
  job:
    spec:
      restartPolicy: Never
      containers:
        - name: solve
          image: &image registry.example.com/ssp-dist:0.1.0
          # The operator sets DASK_SCHEDULER_ADDRESS, and may start this pod before the scheduler.
          command: [sh, -c]
          args:
            - >-
              python -c "import distributed; distributed.Client(timeout=600).close()" &&
              exec ssp-dist solve /data/problem.zarr --scheduler "$DASK_SCHEDULER_ADDRESS"
              --memory 3GB --checkpoint /data/checkpoint --output /data/solution.zarr
          env:
            - name: DASK_SSP_DIST__WAIT_FOR_WORKERS
              value: 10 minutes
          resources: &resources
            requests: {cpu: "1", memory: 4Gi}
            limits: {memory: 4Gi}
          volumeMounts: &mounts
            - {name: data, mountPath: /data}
      volumes: &volumes
        - name: data
          persistentVolumeClaim: {claimName: ssp-dist-data}
  cluster:
    spec:
      worker:
        replicas: 4
        spec:
          containers:
            - name: worker
              image: *image
              command: [dask, worker]
              args: [--name, $(DASK_WORKER_NAME), --nthreads, "1", --memory-limit, 4GiB]
              resources: *resources
              volumeMounts: *mounts
          volumes: *volumes
      scheduler:
        spec:
          containers:
            - name: scheduler
              image: *image
              command: [dask, scheduler]
              ports:
                - {name: tcp-comm, containerPort: 8786, protocol: TCP}
                - {name: http-dashboard, containerPort: 8787, protocol: TCP}
              readinessProbe:
                httpGet: {port: http-dashboard, path: /health}
                periodSeconds: 5
        service:
          type: ClusterIP
          selector:
            dask.org/cluster-name: ssp-dist
            dask.org/component: scheduler
          ports:
            - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
            - {name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP}
