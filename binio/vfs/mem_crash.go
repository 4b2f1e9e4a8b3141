package vfs

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"

	"github.com/cespare/xxhash/v2"
)

// CrashMode says what becomes of unsynced changes in [Mem.Crash].
type CrashMode uint8

const (
	// KeepAll is a killed process: unsynced changes stay, and stay unsynced.
	KeepAll CrashMode = iota
	// LoseUnsynced is a power cut that spares only what was synced.
	LoseUnsynced
	// Torn is a power cut during write-back. Each unsynced 512-byte sector is
	// old or new, each file has any length between the shortest and the longest
	// of its synced, truncated and present ones, and any subset of the unsynced
	// directory operations survives.
	Torn
)

func (c CrashMode) String() string {
	if c > Torn {
		return fmt.Sprintf("CrashMode(%d)", c)
	}
	return [...]string{KeepAll: "KeepAll", LoseUnsynced: "LoseUnsynced", Torn: "Torn"}[c]
}

// Crash returns the file system that a crash at this instant would leave,
// without hook, capacity, locks or open files. m is unaffected. The same history
// and seed give the same result. The two share file contents, so the cost is
// that of copying the tree and the page tables.
//
// The model is as hostile as a journalling file system may be:
//
//   - Sync covers a file's bytes and length and none of its names. A synced file
//     vanishes if its directory, or one above that, was not synced into place.
//   - SyncDir covers the names in one directory and no file's bytes. A renamed or
//     linked file may be empty or torn.
//   - Directory operations persist in any order, except that those on one name
//     keep theirs, and a directory is emptied before it is removed.
//   - A rename is atomic. Between directories it is therefore durable once
//     either is synced, and takes along the creation of the path it leads to.
func (m *Mem) Crash(mode CrashMode, seed uint64) *Mem {
	m.mu.Lock()
	defer m.mu.Unlock()
	c := crash{mode: mode, seed: seed, copies: map[*inode]*inode{}}
	out := &Mem{root: c.copyInode(m.root), lastID: m.lastID}
	switch mode {
	case KeepAll:
		out.journal = c.copyJournal(m.journal)
	case Torn:
		rng := c.random(m.root)
		// Skewed rates reach the states with one operation missing, or one present.
		keepRate := [...]float64{0.15, 0.5, 0.85}[rng.IntN(3)]
		c.undo(m.journal.without(func(dirOp) bool { return rng.Float64() < keepRate }))
	default:
		c.undo(m.journal)
	}
	out.countRefs(out.root)
	return out
}

type crash struct {
	mode   CrashMode
	seed   uint64
	copies map[*inode]*inode
}

// random gives each inode a stream of its own, so that map order has no effect.
func (c *crash) random(n *inode) *rand.Rand {
	return rand.New(rand.NewPCG(c.seed, n.id))
}

func (c *crash) copyInode(n *inode) *inode {
	if n == nil || c.copies[n] != nil {
		return c.copies[n]
	}
	out := &inode{id: n.id}
	c.copies[n] = out
	switch {
	case n.isDir():
		out.entries = make(map[string]*inode, len(n.entries))
		for name, child := range n.entries {
			out.entries[name] = c.copyInode(child)
		}
	case c.mode == KeepAll:
		out.data = n.data.clone()
	case c.mode == Torn:
		out.data = n.data.torn(c.random(n))
	default:
		out.data = n.data.synced()
	}
	return out
}

func (c *crash) copySlot(s slot) slot { return slot{c.copyInode(s.dir), s.name} }

func (c *crash) copyJournal(j journal) journal {
	out := make(journal, len(j))
	for i, op := range j {
		out[i].emptied = c.copyInode(op.emptied)
		for _, ch := range op.changes {
			out[i].changes = append(out[i].changes, change{c.copySlot(ch.slot), c.copyInode(ch.old)})
		}
		for _, s := range op.route {
			out[i].route = append(out[i].route, c.copySlot(s))
		}
	}
	return out
}

// undo takes the lost operations back in the copy.
func (c *crash) undo(lost journal) {
	for _, op := range slices.Backward(lost) {
		for _, ch := range op.changes {
			c.copySlot(ch.slot).set(c.copyInode(ch.old))
		}
	}
}

func (m *Mem) countRefs(dir *inode) {
	for _, n := range dir.entries {
		if n.refs++; n.refs == 1 {
			m.used += n.data.size()
			m.countRefs(n)
		}
	}
}

// Fingerprint hashes the names and bytes that reads see. It serves to count
// distinct crash states.
func (m *Mem) Fingerprint() uint64 {
	m.mu.RLock()
	defer m.mu.RUnlock()
	h := fingerprint{Digest: xxhash.New()}
	h.addInode(m.root)
	return h.Sum64()
}

type fingerprint struct{ *xxhash.Digest }

var zeroPage [pageSize]byte

func (h fingerprint) add(tag byte, number int64, data []byte) {
	head := [17]byte{tag}
	binary.LittleEndian.PutUint64(head[1:], uint64(number))
	binary.LittleEndian.PutUint64(head[9:], uint64(len(data)))
	_, _ = h.Write(head[:]) // hashing cannot fail
	_, _ = h.Write(data)
}

func (h fingerprint) addInode(n *inode) {
	if n.isDir() {
		h.add('d', int64(len(n.entries)), nil)
		for _, name := range slices.Sorted(maps.Keys(n.entries)) {
			h.add('n', 0, []byte(name))
			h.addInode(n.entries[name])
		}
		return
	}
	h.add('f', n.data.size(), nil)
	for i, p := range n.data.visible().pages {
		// Written zeros must hash as holes do.
		if !bytes.Equal(p.data, zeroPage[:len(p.data)]) {
			h.add('p', int64(i), bytes.TrimRight(p.data, "\x00"))
		}
	}
}
