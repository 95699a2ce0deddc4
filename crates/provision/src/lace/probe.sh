# Runs as root in the container, and reports on it in tagged lines.
# Arguments: the user, the mounted authorized_keys, and "mend" to hand ~/.ssh to the user.
# An image may have few tools, so this needs little beyond the shell.
user=$1 target=$2
folder=${target%/*}

show() {
    if [ -f "$2" ]; then
        while IFS= read -r line || [ -n "$line" ]; do echo "$1 $line"; done <"$2"
    fi
}

while IFS=: read -r name _ uid gid _ home _; do
    if [ "$name" = "$user" ]; then
        echo "user $uid $home"
        owner=$uid:$gid
    fi
done </etc/passwd

# The runtime makes a mount's missing parent as root. A folder from the host is not ours to change.
if [ "$3" = mend ] && [ -n "$owner" ] && [ -O "$folder" ] && [ ! -L "$folder" ]; then
    while read -r _ _ _ _ point _; do
        if [ "$point" = "$folder" ]; then owner=; fi
    done </proc/self/mountinfo
    if [ -n "$owner" ]; then chown "$owner" "$folder" && chmod 700 "$folder"; fi
fi

for path in "$target" "$folder" "${folder%/*}"; do
    echo "stat $(ls -ldnL "$path" 2>/dev/null)"
done
show key "$target"

for config in /etc/ssh/sshd_config /etc/ssh/sshd_config.d/*.conf; do
    if [ -f "$config" ]; then
        while read -r word path; do
            case $word in [Hh]ost[Kk]ey) keys="$keys $path" ;; esac
        done <"$config"
    fi
done
for key in $keys /etc/ssh/ssh_host_*_key; do
    if [ -f "$key" ] && public=$(ssh-keygen -y -f "$key" 2>/dev/null); then
        echo "host $public"
    else
        show host "$key.pub"
    fi
done
