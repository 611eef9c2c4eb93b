# The first process of a Machine, in new namespaces. Its arguments are the host name, the locus binary and the checkout.
#
# Mininet is held here too. It changes sysctls, kills processes by name, and deletes files in /tmp and its home.
hostname "$1"

# The binary and the checkout may be under a directory that is about to be covered.
mount -t tmpfs none /run
mkdir /run/bin /run/home /run/openvswitch /run/repository
touch /run/bin/locus /run/home/.variables
mount --bind "$2" /run/bin/locus
mount --bind -o ro "$3" /run/repository
ln -s /run/repository/testbed /run/repository/examples /run/home

for directory in /tmp /var/lib /var/log /var/cache /etc/openvswitch; do
	mount -t tmpfs none $directory
done
mkdir /var/lib/openvswitch /var/log/openvswitch
umount --lazy /sys
mount -t sysfs -o ro machine /sys
mount --bind -o ro /proc/sys /proc/sys

echo booted
# While it waits, bash reaps orphans, as a first process must.
while :; do
	sleep infinity &
	wait
done
