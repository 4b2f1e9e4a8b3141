package vfs

import "slices"

// A journal lists, oldest first, the directory operations that are not yet
// durable. The tree always shows their effect; a crash undoes some.
type journal []dirOp

// A dirOp survives a crash whole or not at all.
type dirOp struct {
	changes []change
	route   []slot // to the target of a rename between directories
	emptied *inode // the directory that was removed
}

type change struct {
	slot
	old *inode
}

func (op dirOp) touches(dir *inode) bool {
	return slices.ContainsFunc(op.changes, func(c change) bool { return c.dir == dir })
}

func (j *journal) add(op dirOp) { *j = append(*j, op) }

// without returns what is still not durable once the chosen operations are,
// along with the earlier ones that they rest on. Those keep the tree sound:
//
//   - operations on the same name, or a file renamed twice could have two names
//     and one renamed aside could have none;
//   - operations that made the path to where a rename leads, or it could move a
//     file out of reach;
//   - operations that emptied a removed directory.
func (j journal) without(chosen func(dirOp) bool) journal {
	var rest journal
	slots, dirs := map[slot]bool{}, map[*inode]bool{}
	needed := func(c change) bool { return slots[c.slot] || dirs[c.dir] }
	for _, op := range slices.Backward(j) {
		if !chosen(op) && !slices.ContainsFunc(op.changes, needed) {
			rest = append(rest, op)
			continue
		}
		for _, c := range op.changes {
			slots[c.slot] = true
		}
		for _, s := range op.route {
			slots[s] = true
		}
		if op.emptied != nil {
			dirs[op.emptied] = true
		}
	}
	slices.Reverse(rest)
	return rest
}
