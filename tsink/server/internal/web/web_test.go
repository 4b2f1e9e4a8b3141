package web

import (
	"io/fs"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"
)

func ask(method, target, etag string) *httptest.ResponseRecorder {
	r, w := httptest.NewRequest(method, target, nil), httptest.NewRecorder()
	r.Header.Set("If-None-Match", etag)
	Handler().ServeHTTP(w, r)
	return w
}

func TestEveryFileHasATypeAPolicyAndATagOfItsOwn(t *testing.T) {
	elsewhere := regexp.MustCompile(`https?://[^\s"')]+`)
	seen := map[string]bool{}
	err := fs.WalkDir(files, "static", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		target := strings.TrimSuffix(strings.TrimPrefix(name, "static"), "index.html")
		w := ask(http.MethodGet, target, "")
		h := w.Header()
		if w.Code != http.StatusOK || h.Get("Content-Type") == "" || !strings.HasPrefix(h.Get("Content-Security-Policy"), "default-src 'none'") {
			t.Errorf("%s: %d %v", target, w.Code, h)
		}
		tag := h.Get("ETag")
		if again := ask(http.MethodGet, target, tag); again.Code != http.StatusNotModified || seen[tag] {
			t.Errorf("%s with its tag %s: %d", target, tag, again.Code)
		}
		seen[tag] = true
		for _, url := range elsewhere.FindAllString(w.Body.String(), -1) {
			if url != "http://www.w3.org/2000/svg" {
				t.Errorf("%s names %s", target, url)
			}
		}
		return nil
	})
	if err != nil || len(seen) == 0 {
		t.Fatalf("%d files: %v", len(seen), err)
	}
}

func TestNothingButThePageIsServed(t *testing.T) {
	for _, target := range []string{"/assets", "/assets/", "/assets/none.js", "/web.go", "/assets/../../web.go", "/api/v1/none"} {
		if w := ask(http.MethodGet, target, ""); w.Code != http.StatusNotFound {
			t.Errorf("%s: %d", target, w.Code)
		}
	}
	if w := ask(http.MethodPost, "/", ""); w.Code != http.StatusMethodNotAllowed {
		t.Errorf("POST: %d", w.Code)
	}
}
