package promql

import (
	"fmt"
	"regexp"

	"github.com/prometheus/prometheus/promql/parser"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/internal/regexpsize"
)

// language is PromQL with all that Prometheus keeps behind feature flags.
var language = parser.NewParser(parser.Options{
	EnableExperimentalFunctions: true,
	EnableBinopFillModifiers:    true,
	EnableUnquotedUTF8Names:     true,
})

// maxTokens bounds the depth of an expression. Prometheus' parser recurses, takes time that
// grows with the square of the depth, and cannot be interrupted.
const maxTokens = 10_000

// shortExpr is a length whose regular expressions cannot be large.
const shortExpr = 500

// token is a string, a comment, a word or a sign. Prometheus' own lexer can be had only
// without the options of language, and would stop at a name that the parser takes.
var token = regexp.MustCompile(`"(?:[^"\\]|\\.)*"?|'(?:[^'\\]|\\.)*'?|` + "`[^`]*`?" + `|#[^\r\n]*|[\w\pL]+|\S`)

func checkSize(expr string) error {
	if len(expr) > maxTokens && len(token.FindAllStringIndex(expr, maxTokens+1)) > maxTokens {
		return fmt.Errorf("%w: it has over %d names, numbers and signs; split it, or use a regular expression", ErrParse, maxTokens)
	}
	if len(expr) > shortExpr {
		if err := new(regexpsize.Budget).AddQuoted(expr); err != nil {
			return fmt.Errorf("%w: %w", ErrParse, err)
		}
	}
	return nil
}

// Selectors parses expr and returns the matchers of each selector in it, or ErrParse.
func Selectors(expr string) ([][]tsink.Matcher, error) {
	if err := checkSize(expr); err != nil {
		return nil, err
	}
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
