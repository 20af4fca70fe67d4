# A sweep as a KubeRay job. Set the image and the bucket, and apply service-accounts.yaml first.
# A retry resumes from the stored trials.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: raydesign-sweep
spec:
  entrypoint: raydesign sweep experiments/paper/auq.toml --datasets marketing --out s3://your-bucket/results/auq
  backoffLimit: 2
  shutdownAfterJobFinishes: true
  submitterPodTemplate:
    spec:
      restartPolicy: Never
      serviceAccountName: raydesign-worker # For its right to pull the image.
      containers:
        - name: submitter
          image: your-registry/raydesign:latest
          resources:
            requests: { cpu: "1", memory: 1Gi }
            limits: { cpu: "1", memory: 1Gi }
  rayClusterSpec:
    rayVersion: "2.61.0"
    # The operator makes a token, gives it to every container, and sends it itself.
    authOptions:
      mode: token
    enableInTreeAutoscaling: true
    autoscalerOptions:
      version: v2
      idleTimeoutSeconds: 300
    headGroupSpec:
      rayStartParams:
        num-cpus: "0" # The driver and the stored blocks' owner must outlive any worker.
      template:
        metadata:
          annotations:
            cluster-autoscaler.kubernetes.io/safe-to-evict: "false"
        spec:
          serviceAccountName: raydesign-head
          containers:
            - name: head
              image: your-registry/raydesign:latest
              resources:
                requests: { cpu: "2", memory: 16Gi }
                limits: { cpu: "2", memory: 16Gi }
    workerGroupSpecs:
      - groupName: trials
        replicas: 0
        minReplicas: 0
        maxReplicas: 20
        rayStartParams: {}
        template:
          spec:
            serviceAccountName: raydesign-worker
            containers:
              - name: worker
                image: your-registry/raydesign:latest
                resources:
                  requests: { cpu: "16", memory: 32Gi }
                  limits: { cpu: "16", memory: 32Gi }
