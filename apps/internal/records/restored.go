package records

// Restored is the kind of the records that name the switches which have not connected since a restore. They are no part of a backup.
const Restored = "restored"
