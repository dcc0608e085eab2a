from tfm_sppy.cli.main import main

main()
