package binio

import (
	"errors"
	"fmt"
	"strings"
)

var (
	// ErrCorrupt matches every [CorruptionError] under errors.Is.
	ErrCorrupt = errors.New("corrupt data")
	// ErrVersion marks intact data that only a later release can read.
	ErrVersion = errors.New("written by a newer format version")
)

// CorruptionError reports bytes that no correct writer could have produced.
type CorruptionError struct {
	File   string // empty until a caller that knows it uses Locate
	Offset int64  // -1 if unknown
	Reason string
}

func (e *CorruptionError) Error() string {
	place := ""
	if e.File != "" {
		place = " in " + e.File
	}
	if e.Offset >= 0 {
		place += fmt.Sprintf(" at offset %d", e.Offset)
	}
	return fmt.Sprintf("%v%s: %s", ErrCorrupt, place, e.Reason)
}

// Is makes the error match [ErrCorrupt].
func (e *CorruptionError) Is(target error) bool { return target == ErrCorrupt }

// Corrupt returns a *[CorruptionError] with a formatted reason.
func Corrupt(file string, offset int64, format string, args ...any) error {
	return &CorruptionError{File: file, Offset: offset, Reason: fmt.Sprintf(format, args...)}
}

// Locate places an error from a parser that saw only the part of file starting
// at base. A [CorruptionError] without a file is copied with the file set and
// base added to its offset; text wrapped around it joins the reason. An unknown
// offset becomes base, and a negative base makes the offset unknown. Any other
// error, and nil, is returned as it is.
func Locate(err error, file string, base int64) error {
	inner, ok := errors.AsType[*CorruptionError](err)
	if !ok || inner.File != "" {
		return err
	}
	located := &CorruptionError{File: file, Offset: -1, Reason: inner.Reason}
	if base >= 0 {
		located.Offset = base + max(inner.Offset, 0)
	}
	if context, ok := strings.CutSuffix(err.Error(), inner.Error()); ok {
		located.Reason = context + inner.Reason
	}
	return located
}
