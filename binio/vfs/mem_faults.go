package vfs

import (
	"errors"
	"fmt"
	"os"
)

// ErrSkip from a hook makes a Sync or SyncDir report success and do
// nothing, as a lying disk would. Other operations go ahead.
var ErrSkip = errors.New("skip this sync")

// OpKind is a kind of operation on a [Mem].
type OpKind uint8

// The operations that a hook sees. Closing and Size are not among them.
const (
	OpOpen OpKind = iota // Open, OpenWrite and Map
	OpRead
	OpList
	OpStat
	OpLockShared
	OpLock // may create the file; this kind and those below mutate
	OpCreate
	OpWrite
	OpTruncate
	OpPreallocate
	OpSync
	OpMkdir
	OpRemove
	OpRename
	OpLink
	OpSyncDir
)

var opNames = [...]string{
	OpOpen: "open", OpRead: "read", OpList: "list", OpStat: "stat", OpLockShared: "lockshared",
	OpLock: "lock", OpCreate: "create", OpWrite: "write", OpTruncate: "truncate",
	OpPreallocate: "preallocate", OpSync: "sync", OpMkdir: "mkdir", OpRemove: "remove",
	OpRename: "rename", OpLink: "link", OpSyncDir: "syncdir",
}

func (k OpKind) String() string {
	if int(k) < len(opNames) {
		return opNames[k]
	}
	return fmt.Sprintf("OpKind(%d)", k)
}

// Op is an operation about to happen.
type Op struct {
	Kind OpKind
	Path string // as the caller gave it; for an open file, the name it was opened by
	To   string // the new name in a rename or link
}

// Mutates reports whether the operation can change what a crash leaves.
func (op Op) Mutates() bool { return op.Kind >= OpLock }

func (op Op) String() string {
	if op.To != "" {
		return fmt.Sprintf("%v %s %s", op.Kind, op.Path, op.To)
	}
	return fmt.Sprintf("%v %s", op.Kind, op.Path)
}

// SetHook has hook called before each operation; nil removes it. It runs on the
// caller's goroutine with no lock held, so it may block or call [Mem.Crash].
//
// An error from the hook fails the operation, which then changes nothing, with
// two exceptions. A failed write stores the first half of its bytes. A failed
// Sync loses the unsynced writes for good, as on Linux: reads still return them
// and a later Sync succeeds, but they are gone after a power cut unless written
// again. See also [ErrSkip].
func (m *Mem) SetHook(hook func(Op) error) {
	if hook == nil {
		m.hook.Store(nil)
	} else {
		m.hook.Store(&hook)
	}
}

// SetCapacity limits the total length of all files; 0 lifts the limit. Hard
// links count once, and a removed file counts until it is closed. A write that
// does not fit stores what does and fails with an error that satisfies
// [IsFull]. So does Mkdir on a full disk, whereas empty files can still be
// created, and existing bytes overwritten.
func (m *Mem) SetCapacity(bytes int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.capacity = bytes
}

// free returns the number of bytes by which one file may grow.
func (m *Mem) free() int64 {
	if m.capacity <= 0 {
		return maxFileSize
	}
	return min(max(0, m.capacity-m.used), maxFileSize)
}

// ask consults the hook. It returns ErrSkip only for a sync.
func (m *Mem) ask(op Op) error {
	hook := m.hook.Load()
	if hook == nil {
		return nil
	}
	err := (*hook)(op)
	if errors.Is(err, ErrSkip) && op.Kind != OpSync && op.Kind != OpSyncDir {
		return nil
	}
	return err
}

// do runs fn under the lock if the hook allows it, and names op in any error.
func (m *Mem) do(op Op, fn func() error) error {
	err := m.ask(op)
	if err == nil {
		err = m.locked(op.Kind, fn)
	}
	switch {
	case err == nil, errors.Is(err, ErrSkip):
		return nil
	case op.To != "":
		return &os.LinkError{Op: op.Kind.String(), Old: op.Path, New: op.To, Err: err}
	default:
		return pathError(op.Kind.String(), op.Path, err)
	}
}

func (m *Mem) locked(kind OpKind, fn func() error) error {
	if kind == OpRead || kind == OpList || kind == OpStat {
		m.mu.RLock()
		defer m.mu.RUnlock()
	} else {
		m.mu.Lock()
		defer m.mu.Unlock()
	}
	return fn()
}
