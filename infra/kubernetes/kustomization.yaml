# A base to build on: docs/containers.md has an overlay, and the Secret that it needs.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - dibs.yaml
