package events

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/tsink/tsink-go/binio"
)

const importEvents, importBytes = 8192, 8 << 20 // in a batch

// readExport visits the lines of an export and their sizes, and fails at the end unless it
// is whole. It forgives what Windows does to a text: a byte-order mark, and CRLF.
func readExport(ctx context.Context, r io.Reader, visit func(l exportLine, size int) error) error {
	in, sum := bufio.NewReader(r), uint32(0)
	if head, err := in.Peek(32); err != nil && !errors.Is(err, io.EOF) {
		return err
	} else if !IsExport(head) {
		return invalid("this is not an export of events")
	}
	for number, offset := 1, int64(0); ctx.Err() == nil; number++ {
		raw, err := in.ReadBytes('\n')
		if err != nil && !errors.Is(err, io.EOF) {
			return err
		}
		text := bytes.TrimRight(bytes.TrimPrefix(raw, []byte(byteOrderMark)), "\r\n")
		var l exportLine
		switch bad := json.Unmarshal(text, &l); {
		case err != nil && (bad != nil || l.Checksum == nil):
			return binio.Corrupt("the export", offset, "it is cut off in line %d", number)
		case l.Version > exportVersion:
			return fmt.Errorf("the export has version %d: %w", l.Version, ErrVersion)
		case bad != nil:
			return binio.Corrupt("the export", offset, "line %d: %v", number, bad)
		case l.Checksum != nil && *l.Checksum != sum:
			return binio.Corrupt("the export", offset, "it does not match its checksum in line %d", number)
		case l.Checksum != nil:
			rest, err := io.ReadAll(io.LimitReader(in, 64))
			if len(rest) == 64 || len(bytes.TrimSpace(rest)) > 0 {
				return binio.Corrupt("the export", offset+int64(len(raw)), "there is more after its last line, %d", number)
			}
			return err
		}
		if err := visit(l, len(text)); err != nil {
			return err
		}
		sum, offset = binio.UpdateChecksum(sum, append(text, '\n')), offset+int64(len(raw))
	}
	return ctx.Err()
}

// Import adds the event types and the events of an export, and returns how many it stored.
// It reads r twice, so that an export that is damaged, or whose types do not fit, changes nothing.
//
// The error is as that of Append, and a *RefusedError counts by the place in the export. It
// may be joined with a failure of the store, which ends the import: the events from the
// place stored + len(Refused) on were then not tried.
func (s *Store) Import(ctx context.Context, r io.ReadSeeker) (stored int, err error) {
	start, err := r.Seek(0, io.SeekCurrent)
	if err == nil {
		err = s.importTypes(ctx, r)
	}
	if err == nil {
		_, err = r.Seek(start, io.SeekStart)
	}
	if err != nil {
		return 0, err
	}
	var pending []Event
	var refused []Refusal
	pendingBytes := 0
	store := func() error {
		first, err := stored+len(refused), s.Append(ctx, pending...)
		partly, ok := errors.AsType[*RefusedError](err)
		undurable := errors.Is(err, ErrNotDurable)
		if err != nil && !ok && !undurable {
			return err
		}
		stored, pending, pendingBytes = stored+len(pending), pending[:0], 0
		for i := 0; ok && i < len(partly.Refused); i++ {
			stored, refused = stored-1, append(refused, Refusal{first + partly.Refused[i].Index, partly.Refused[i].Err})
		}
		if undurable {
			return ErrNotDurable // alone, as the refusals beside it count from the batch's start
		}
		for i := 0; ok && i < len(partly.Refused); i++ {
			if r := partly.Refused[i]; r.Retryable() {
				return r.Err
			}
		}
		return nil
	}
	err = readExport(ctx, r, func(l exportLine, size int) error {
		if l.Event == nil {
			return nil
		} else if pending, pendingBytes = append(pending, *l.Event), pendingBytes+size; len(pending) < importEvents && pendingBytes < importBytes {
			return nil
		}
		return store()
	})
	if err == nil {
		err = store()
	}
	switch partly := (&RefusedError{stored, refused}); {
	case len(refused) == 0:
		return stored, err
	case err == nil:
		return stored, partly
	default:
		return stored, errors.Join(err, partly)
	}
}

// importTypes checks a whole export, and defines all its types or none.
func (s *Store) importTypes(ctx context.Context, r io.Reader) error {
	var schemas []Schema
	err := readExport(ctx, r, func(l exportLine, _ int) error {
		if l.Schema != nil {
			schemas = append(schemas, *l.Schema)
		}
		if len(schemas) > maxTypes {
			return invalid("the export has more than %d event types", maxTypes)
		}
		return nil
	})
	if err != nil {
		return err
	}
	return s.define(ctx, schemas...)
}
