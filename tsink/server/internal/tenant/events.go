package tenant

// ChargeEvents counts events as samples, in the usage and against the rate.
func (q *Quota) ChargeEvents(stored, refused int) { q.charge(stored+refused, stored, refused) }
