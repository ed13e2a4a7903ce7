"""HTTP: routes, middleware, the schema and the workbench."""
