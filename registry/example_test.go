package registry_test

import (
	"fmt"
	"log"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/registry"
)

func Example() {
	r, err := registry.Open("index", registry.Options{FS: vfs.NewMem()})
	if err != nil {
		log.Fatal(err)
	}
	defer r.Close()

	resolver := r.NewResolver()
	for _, code := range []string{"200", "500", "503", "200"} {
		labels := []registry.Label{{Name: "job", Value: "api"}, {Name: "code", Value: code}}
		if _, err := resolver.Resolve("requests", labels, 0, 1); err != nil {
			log.Fatal(err)
		}
	}
	if err := r.Save(nil, 1); err != nil {
		log.Fatal(err)
	}
	r.Evict(2) // saved series are found without being in memory

	selector, err := registry.Compile([]registry.Matcher{{Name: "code", Op: registry.Regexp, Value: "5.."}})
	if err != nil {
		log.Fatal(err)
	}
	ids, err := r.Select(selector)
	if err != nil {
		log.Fatal(err)
	}
	reader := r.NewReader()
	for _, id := range ids.ToArray() {
		e, _, err := reader.Entry(id, nil)
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(e.ID, e.Identity)
	}
	// Output:
	// 2 requests{code="500",job="api"}
	// 3 requests{code="503",job="api"}
}
