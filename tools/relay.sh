# Lets `tickyard chaos --run` in one container run a command in another, through a shared folder.
# It needs only a POSIX shell, since the user's image may have nothing else. docker-compose.yml
# gives each container its role.

await() { until [ -e "/relay/$1" ]; do sleep 0.1; done; }
put() { cat >"/relay/$1.part" && mv "/relay/$1.part" "/relay/$1"; }

# In the user's container. It takes a command and then options, and ends as the judge does.
program() {
  if [ $# -eq 0 ] || [ "${1#-}" != "$1" ]; then
    echo 'error: give a command first, as in: docker compose run --rm verdict "node bot.js"' >&2
    : | put abort
    exit 2
  fi
  command=$1
  shift
  mkfifo -m 666 /relay/stdout /relay/stderr /relay/output || exit 2
  trap ': | put abort' INT TERM
  cat /relay/stdout &
  readers=$!
  cat /relay/stderr >&2 &
  readers="$readers $!"
  for word; do printf '%s\n' "$word"; done | put options
  (
    await access
    export $(cat /relay/access)
    sh -c "exec $command" >/relay/output 2>&1 &
    pid=$!
    (await stop && kill "$pid" 2>/dev/null) &
    wait "$pid"
    echo $? | put status
  ) &
  await verdict
  wait $readers
  exit "$(cat /relay/verdict)"
}

# In Tickyard's container.
judge() {
  until [ -e /relay/options ]; do
    [ -e /relay/abort ] && exit
    sleep 0.1
  done
  while IFS= read -r word; do set -- "$@" "$word"; done </relay/options
  tickyard chaos --run "sh $0 proxy" --out /out "$@" >/relay/stdout 2>/relay/stderr &
  pid=$!
  (await abort && kill "$pid" 2>/dev/null) &
  wait "$pid"
  echo $? | put verdict
}

# What the judge takes for the program.
proxy() {
  trap '' TERM
  cat /relay/output &
  env | grep -E '^(TICKYARD_|PYTHONUNBUFFERED=)' | put access
  trap ': >/relay/stop' TERM
  await status 2>/dev/null
  wait
  exit "$(cat /relay/status)"
}

umask 0
"$@"
