# A standalone cluster of a master and two workers, and an example job:
#   docker compose run --rm job
# The variables exist so that the tests can run these very commands as plain processes.
x-node: &node
  image: spark-geostat
  pull_policy: never
  user: geostat
  init: true
  volumes:
    - data:/data

x-worker: &worker
  <<: *node
  depends_on: [master]
  command: >-
    spark-class org.apache.spark.deploy.worker.Worker
    spark://${SPARK_MASTER_NAME:-master}:${SPARK_PORT:-7077}
    --cores 1 --memory 2g --webui-port 0 --work-dir ${SPARK_SCRATCH:-/tmp}/work

services:
  master:
    <<: *node
    build: .  # by this service alone, since builds of one tag would race
    pull_policy: build
    command: >-
      spark-class org.apache.spark.deploy.master.Master
      --host ${SPARK_MASTER_NAME:-master} --port ${SPARK_PORT:-7077} --webui-port ${SPARK_UI_PORT:-8080}
    environment:
      SPARK_MASTER_OPTS: -Dspark.master.rest.enabled=false
    ports:
      - 127.0.0.1:${SPARK_UI_PORT:-8080}:${SPARK_UI_PORT:-8080}

  worker-1: *worker
  worker-2: *worker

  job:
    <<: *node
    depends_on: [master, worker-1, worker-2]
    command:
      - sh
      - -ec
      - >-
        python scripts/example_data.py ${SPARK_DATA:-/data};
        spark-submit --master spark://${SPARK_MASTER_NAME:-master}:${SPARK_PORT:-7077}
        --driver-memory 2g --conf spark.log.level=ERROR
        --conf spark.driver.host=$${SPARK_LOCAL_IP:-$$(hostname -i)}
        jobs/krige.py ${SPARK_DATA:-/data}/meuse.csv --value zinc --crs EPSG:28992 --cell 10
        --out ${SPARK_DATA:-/data}/zinc.tif

volumes:
  data:
