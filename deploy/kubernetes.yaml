# Push the image to your own registry, name it below, then: kubectl apply -f deploy/kubernetes.yaml
apiVersion: apps/v1
kind: Deployment
metadata:
  name: fgt-pricer
spec:
  selector:
    matchLabels: {app: fgt-pricer}
  template:
    metadata:
      labels: {app: fgt-pricer}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "8000"}
    spec:
      # Kubernetes would set FGT_PRICER_PORT to the Service's URL.
      enableServiceLinks: false
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 335 # preStop counts, and a batch in flight may take 300
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: pricer
          image: fgt-pricer:0.1.0
          ports:
            - {name: http, containerPort: 8000}
          envFrom:
            - secretRef: {name: fgt-pricer, optional: true} # FGT_PRICER_API_KEYS
            - configMapRef: {name: fgt-pricer, optional: true} # any other setting
          resources:
            requests: {cpu: "1", memory: 1Gi}
            # What two workers at their caps add up to; see docs/deployment.md.
            limits: {cpu: "2", memory: 8Gi}
          startupProbe: # on a new kind of processor the kernels are compiled again
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 150
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 3
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 3
          lifecycle:
            preStop: # keep answering until the Service has dropped this pod
              exec: {command: [sleep, "5"]}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: scratch, mountPath: /tmp}
      volumes:
        - name: scratch
          emptyDir: {sizeLimit: 256Mi}
---
apiVersion: v1
kind: Service
metadata:
  name: fgt-pricer
spec:
  selector: {app: fgt-pricer}
  ports:
    - {name: http, port: 80, targetPort: http}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: fgt-pricer
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: fgt-pricer}
  minReplicas: 2
  maxReplicas: 10
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: 70}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: fgt-pricer
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: fgt-pricer}
