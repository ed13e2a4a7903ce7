generatorName: java
library: native # the JDK's own HTTP client, with Jackson
additionalProperties:
  openApiNullable: false # to the service, null is the same as left out
  useJakartaEe: true
