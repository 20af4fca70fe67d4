# How the pods of rayjob.yaml reach the bucket. The annotations are those of EKS: set the account.
# There are two, since KubeRay also lets the head's account add and remove workers.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: raydesign-head
  annotations:
    eks.amazonaws.com/role-arn: arn:aws:iam::your-account:role/raydesign-head
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: raydesign-worker
  annotations:
    eks.amazonaws.com/role-arn: arn:aws:iam::your-account:role/raydesign-worker
