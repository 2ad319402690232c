from fusion_pipeline.cli import main

main()
