apiVersion: v1
kind: Service
metadata:
  name: keystead
  labels:
    app.kubernetes.io/name: keystead
spec:
  selector:
    app.kubernetes.io/name: keystead
  ports:
    - name: http
      port: 80
      targetPort: http
