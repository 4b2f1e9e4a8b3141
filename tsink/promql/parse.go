package promql

import (
	"github.com/prometheus/prometheus/promql/parser"

	"github.com/tsink/tsink-go/tsink"
)

// language is PromQL with all that Prometheus keeps behind feature flags.
var language = parser.NewParser(parser.Options{
	EnableExperimentalFunctions: true,
	EnableBinopFillModifiers:    true,
	EnableUnquotedUTF8Names:     true,
})

// Selectors parses expr and returns the matchers of each selector in it, or ErrParse.
func Selectors(expr string) ([][]tsink.Matcher, error) {
	tree, err := language.ParseExpr(expr)
	if err != nil {
		return nil, because(err, ErrParse)
	}
	var all [][]tsink.Matcher
	for _, matchers := range parser.ExtractSelectors(tree) {
		all = append(all, storeMatchers(matchers))
	}
	return all, nil
}
