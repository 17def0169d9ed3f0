from ttf_pipeline.cli import main

main()
