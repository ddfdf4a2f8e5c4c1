from spark_geostat.apps.cli.main import main

raise SystemExit(main())
