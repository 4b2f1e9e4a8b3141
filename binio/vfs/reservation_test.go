package vfs

import (
	"errors"
	"path/filepath"
	"testing"
)

func TestAReservationKeepsSpaceBackUntilItIsFreed(t *testing.T) {
	m := NewMem()
	m.SetCapacity(1000)
	r := NewReservation(m, "/reserve")
	if err := r.Resize(600); err != nil {
		t.Fatal(err)
	}
	if err := r.Resize(1001); !IsFull(err) || r.Size() != 600 {
		t.Errorf("past the capacity: error %v and size %d", err, r.Size())
	}
	if free, known := r.Free(); free != 400 || !known {
		t.Errorf("%d bytes are free", free)
	}
	if err := WriteFile(m, "/file", make([]byte, 500)); !IsFull(err) {
		t.Errorf("a write into the reservation gave %v", err)
	}
	if err := errors.Join(r.Resize(0), WriteFile(m, "/file", make([]byte, 1000))); err != nil {
		t.Error(err)
	}
}

func TestAReservationLeavesNoFile(t *testing.T) {
	dir := t.TempDir()
	r := NewReservation(OS(), filepath.Join(dir, "reserve"))
	for _, size := range []int64{1 << 20, 3 << 20, 4096, 0} {
		if err := r.Resize(size); err != nil || r.Size() != size {
			t.Fatalf("size %d, want %d; error %v", r.Size(), size, err)
		}
	}
	if names, err := OS().List(dir); err != nil || len(names) > 0 {
		t.Errorf("left %q; error %v", names, err)
	}
}
