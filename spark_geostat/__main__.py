from spark_geostat.cli.main import main

raise SystemExit(main())
