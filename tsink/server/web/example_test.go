package web_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"

	"github.com/tsink/tsink-go/tsink/server/web"
)

// The page finds the API beside itself: here, at /metrics/api/v1/.
func ExampleHandler() {
	mux := http.NewServeMux()
	mux.Handle("/metrics/", http.StripPrefix("/metrics", web.Handler()))

	w := httptest.NewRecorder()
	mux.ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/metrics/", nil))
	fmt.Println(w.Code, w.Header().Get("Content-Type"))
	// Output: 200 text/html; charset=utf-8
}
