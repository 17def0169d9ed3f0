load_from:
  - python_module:
      module_name: ttf_pipeline.definitions
      location_name: ttf_pipeline
