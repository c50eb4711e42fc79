# Shared by the scripts that build test peers, which need apt but not root. Each sets `helpers` to the
# path of this file.

cache="${SEALANE_PEER_CACHE:-$HOME/.cache/sealane}"
here=$(cd "$(dirname "$0")" && pwd)

# begin NAME INPUT...: leaves the script if NAME was built from these inputs. Otherwise enters a
# scratch folder, in which the script fills "out" and then calls finish.
begin() {
  target="$cache/$1"
  shift
  stamp=$(cat "$0" "$helpers" "$@" | sha256sum)
  mkdir -p "$cache"
  exec 9>"$target.lock"
  flock 9
  if [ "$(cat "$target/stamp" 2>/dev/null)" = "$stamp" ]; then exit 0; fi

  echo "building $target" >&2
  work="$target.partial"
  rm -rf "$work"
  trap 'rm -rf "$work"' EXIT
  trap 'exit 1' HUP INT TERM
  mkdir -p "$work/out"
  cd "$work"
}

# One rename publishes the result, so that an interrupted build is never taken for a whole one.
finish() {
  echo "$stamp" >"$work/out/stamp"
  rm -rf "$target"
  mv "$work/out" "$target"
}

# Fetches package lists of one type, deb or deb-src, for the machine's own Debian entries into a
# private apt directory.
fetch_lists() {
  mkdir -p "$work/apt/sources" "$work/apt/lists/partial" "$work/apt/cache/archives/partial"
  for file in /etc/apt/sources.list /etc/apt/sources.list.d/*.list; do
    [ -f "$file" ] || continue
    sed -n "s/^deb \(.*debian.* main.*\)/$1 \1/p" "$file"
  done >"$work/apt/sources.list"
  for file in /etc/apt/sources.list.d/*.sources; do
    [ -f "$file" ] || continue
    grep -q debian-archive-keyring "$file" || continue
    sed "s/^Types:.*/Types: $1/" "$file" >"$work/apt/sources/$(basename "$file")"
  done
  private apt-get update
}

private() {
  program=$1
  shift
  "$program" -qq \
    -o Dir::Etc::SourceList="$work/apt/sources.list" \
    -o Dir::Etc::SourceParts="$work/apt/sources" \
    -o Dir::State::Lists="$work/apt/lists" \
    -o Dir::Cache="$work/apt/cache" \
    -o APT::Sandbox::User="$(id -un)" \
    "$@"
}
