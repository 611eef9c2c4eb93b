#!/bin/bash
# Installs a .deb, uses it and purges it: deb.sh DEB EMPTY-FOLDER.
# Run it under `unshare --mount --net`. It writes only to overlays in memory.
set -eux
deb=$1 layers=$2
[ "$(readlink /proc/self/ns/mnt)" != "$(readlink "/proc/$PPID/ns/mnt")" ]

mount -t tmpfs tmpfs "$layers"
for folder in etc usr var lib; do
	[ ! -L "/$folder" ] || continue
	mkdir "$layers/$folder" "$layers/$folder.work"
	mount -t overlay overlay -o "lowerdir=/$folder,upperdir=$layers/$folder,workdir=$layers/$folder.work" "/$folder"
done
# This hides the machine's systemd from the package's scripts.
mount -t tmpfs tmpfs /run
ip link set lo up
cd /
export PATH=/usr/sbin:/usr/bin:/sbin:/bin
unset LOCUS_API

# Container images leave documentation out unless told otherwise.
dpkg --path-include '/usr/share/*' --install "$deb"
[ -z "$(dpkg --verify locus)" ]
locus version | grep -F "locus $(dpkg-query -W -f '${Version}' locus) "
[ -L /etc/systemd/system/multi-user.target.wants/locus.service ]
zgrep -F 'locus vm import FILE' /usr/share/man/man1/locus.1.gz
[ -s /usr/share/zsh/vendor-completions/_locus ]
[ -s /usr/share/fish/vendor_completions.d/locus.fish ]

# The unit's command, with no privileges, in the state directory that systemd would make.
install -d -m 700 -o nobody /var/lib/locus
setpriv --reuid nobody --regid nogroup --clear-groups --no-new-privs $(sed -n 's/^ExecStart=//p' /lib/systemd/system/locus.service) &
server=$!
trap 'kill $server' EXIT
until locus switch list 2>/dev/null; do
	kill -0 $server
	sleep 0.1
done
locus apply -f /usr/share/doc/locus/examples/routed.yaml

source /usr/share/bash-completion/completions/locus
COMP_LINE='locus vm show w' COMP_POINT=15
_locus
[ "${COMPREPLY[*]}" = web ]

trap - EXIT
kill $server
wait $server

locus demo

echo 'learn: true' >>/etc/locus/locus.yaml
dpkg --remove locus
[ ! -e /usr/bin/locus ]
grep -x 'learn: true' /etc/locus/locus.yaml
dpkg --purge locus
[ ! -e /etc/locus ]
[ ! -L /etc/systemd/system/multi-user.target.wants/locus.service ]
[ -n "$(ls /var/lib/locus)" ]
