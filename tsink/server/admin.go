package server

import (
	"crypto/rand"
	"errors"
	"io/fs"
	"net/http"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/internal/timetext"
	"github.com/tsink/tsink-go/tsink/server/internal/tenant"
)

func adminIsOff(*call) error {
	return &failure{http.StatusForbidden, kindUnavailable, errors.New("admin APIs disabled; start the server with --enable-admin-api")}
}

func deleteSeries(c *call) error {
	for _, name := range [...]string{"start", "end"} {
		if err := timetext.CheckUnixSeconds(c.r.Form.Get(name)); err != nil {
			return invalid(name, err)
		}
	}
	queries, err := c.queries(true)
	if err != nil {
		return err
	}
	series := 0
	for _, q := range queries {
		n, err := c.scope.store.Delete(c.context(), q)
		if err != nil {
			return err
		}
		series += n
	}
	c.w.Header().Set("X-Tsink-Deleted-Series", strconv.Itoa(series))
	return c.noContent()
}

// A snapshot's name is one plain path element on every system.
var snapshotName = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9_.-]{0,127}$`)

func (s *Server) snapshot(c *call) error {
	admin, err := able[Admin](s.store, "make snapshots")
	if err != nil {
		return err
	}
	if s.config.SnapshotDir == "" {
		return &failure{http.StatusForbidden, kindUnavailable, errors.New("snapshots need a folder; start the server with --snapshot-dir")}
	}
	name := c.r.Form.Get("name")
	if name == "" {
		name = time.Now().UTC().Format("20060102T150405Z-") + strings.ToLower(rand.Text()[:8])
	}
	if !snapshotName.MatchString(name) || !filepath.IsLocal(name) {
		return invalid("name", errors.New("not a plain name of letters, digits, dots, dashes and underscores"))
	}
	dest := filepath.Join(s.config.SnapshotDir, name)
	if _, err := vfs.OS().Stat(dest); err == nil {
		return refuse(http.StatusConflict, "snapshot %s exists already", name)
	} else if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := admin.Snapshot(c.context(), dest); err != nil {
		return err
	}
	if err = CopyState(c.context(), FileState(vfs.OS(), dest), s.config.State); err == nil {
		err = s.snapshotEvents(c.context(), dest)
	}
	if err != nil {
		// What is there would pass for a snapshot, and restore as a store without accounts or events.
		return errors.Join(err, vfs.RemoveAll(vfs.OS(), dest))
	}
	return c.succeed(map[string]string{"name": name, "path": dest})
}

func (s *Server) compact(c *call) error {
	admin, err := able[Admin](s.store, "be compacted")
	if err != nil {
		return err
	}
	if err := errors.Join(admin.Compact(c.context()), s.compactEvents(c.context())); err != nil {
		return err
	}
	return c.noContent()
}

func (s *Server) verify(c *call) error {
	admin, err := able[Admin](s.store, "be verified")
	if err != nil {
		return err
	}
	report, err := admin.Verify(c.context())
	if err != nil && len(report.Problems) == 0 {
		return err
	}
	if monitor, ok := s.store.(Monitor); ok { // checked in the log, and in no segment yet
		report.Points += monitor.Stats().Memory.BufferPoints
	}
	report.Problems = append(report.Problems, s.eventProblems(c.context())...)
	return c.succeed(describeReport(report))
}

func describeReport(r tsink.VerifyReport) map[string]any {
	problems, unavailable := make([]string, len(r.Problems)), []string{}
	for i, p := range r.Problems {
		problems[i] = tenant.Hide(p).Error()
		if errors.Is(p, tsink.ErrUnavailable) {
			unavailable = append(unavailable, problems[i])
		}
	}
	return map[string]any{
		"segments": r.Segments, "series": r.Series, "chunks": r.Chunks, "points": r.Points, "bytes": r.Bytes,
		"problems": problems, "unavailable": unavailable,
	}
}
