from ewsim.cli.main import main

raise SystemExit(main())
