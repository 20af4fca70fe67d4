# A sweep as a KubeRay job. Set the image and the bucket, and put a random token in the secret
# raydesign-token, under the key auth_token. A retry resumes from the stored trials.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: raydesign-sweep
spec:
  entrypoint: raydesign sweep experiments/paper/auq.toml --datasets marketing --out s3://your-bucket/auq
  backoffLimit: 2
  shutdownAfterJobFinishes: true
  submitterPodTemplate:
    spec:
      restartPolicy: Never
      containers:
        - name: submitter
          image: raydesign # Built from cluster/Dockerfile: put your registry in front.
          env:
            - { name: RAY_AUTH_MODE, value: token }
            - name: RAY_AUTH_TOKEN
              valueFrom:
                secretKeyRef: { name: raydesign-token, key: auth_token }
          resources:
            requests: { cpu: "1", memory: 1Gi }
            limits: { cpu: "1", memory: 1Gi }
  rayClusterSpec:
    rayVersion: "2.61.0"
    enableInTreeAutoscaling: false
    headGroupSpec:
      rayStartParams:
        num-cpus: "0"
      template:
        spec:
          containers:
            - name: head
              image: raydesign # Built from cluster/Dockerfile: put your registry in front.
              env:
                - { name: RAY_AUTH_MODE, value: token }
                - name: RAY_AUTH_TOKEN
                  valueFrom:
                    secretKeyRef: { name: raydesign-token, key: auth_token }
              resources:
                requests: { cpu: "2", memory: 16Gi }
                limits: { cpu: "2", memory: 16Gi }
    workerGroupSpecs:
      - groupName: trials
        replicas: 4
        minReplicas: 4
        maxReplicas: 4
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: worker
                image: raydesign # Built from cluster/Dockerfile: put your registry in front.
                env:
                  - { name: RAY_AUTH_MODE, value: token }
                  - name: RAY_AUTH_TOKEN
                    valueFrom:
                      secretKeyRef: { name: raydesign-token, key: auth_token }
                resources:
                  requests: { cpu: "16", memory: 32Gi }
                  limits: { cpu: "16", memory: 32Gi }
