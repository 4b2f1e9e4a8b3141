package wal

import (
	"fmt"
	"path/filepath"
	"strconv"
	"strings"
)

const (
	markName      = "wal.published"
	tornSuffix    = ".torn"
	damagedSuffix = ".damaged"
	tempSuffix    = ".tmp"

	idBits = 62
)

func fileName(id uint64) string { return fmt.Sprintf("wal-%016d.log", id) }

// parseName returns the number of a log file, or of bytes set aside from one.
func parseName(name string) (id uint64, ok bool) {
	rest, prefixed := strings.CutPrefix(name, "wal-")
	digits, _, suffixed := strings.Cut(rest, ".log")
	id, err := strconv.ParseUint(digits, 10, idBits)
	return id, prefixed && suffixed && err == nil
}

func (l *Log) path(id uint64) string { return filepath.Join(l.dir, fileName(id)) }
func (l *Log) markPath() string      { return filepath.Join(l.dir, markName) }
