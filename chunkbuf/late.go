package chunkbuf

// lateChains yields the chains of late points that meet the view, in the order in which they
// were written, which settles repeats within one batch.
func (r *Reader) lateChains(yield func(snapshot) bool) {
	for i := range r.lateSealed {
		if r.touches(&r.lateSealed[i]) && !yield(snapshot{chain: r.lateSealed[i]}) {
			return
		}
	}
	for _, open := range r.lateOpen {
		if r.touches(&open.chain) && !yield(open) {
			return
		}
	}
}

// gatherLate sorts the late points in view.
func (r *Reader) gatherLate() {
	r.gathered = true
	if len(r.lateOpen) == 0 {
		return
	}
	for c := range r.lateChains {
		r.late = r.visible(r.late, r.unpack(c, false))
	}
	r.late = lastWrites(r.sorter.sort(r.late))
}

// mergeLate makes the next piece from points in order and the late ones up to a time.
func (r *Reader) mergeLate(inOrder []record, upTo int64) {
	out := r.recs[:0]
	for ; r.lateAt < len(r.late) && r.late[r.lateAt].time <= upTo; r.lateAt++ {
		late := r.late[r.lateAt]
		for len(inOrder) > 0 && inOrder[0].time < late.time {
			out, inOrder = append(out, inOrder[0]), inOrder[1:]
		}
		if len(inOrder) > 0 && inOrder[0].time == late.time {
			if !late.supersedes(inOrder[0]) {
				late = inOrder[0]
			}
			inOrder = inOrder[1:]
		}
		out = append(out, late)
	}
	r.recs, r.recAt = append(out, inOrder...), 0
}
