package table

import (
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/width"
)

// Number is a cell that reads as a number. Point and Comma hold it in the
// syntax of strconv, as read with that decimal mark, or "" if it cannot be so
// read. "1,5" has only Comma; "1,234" has both, and they differ.
type Number struct {
	Point, Comma string
	Unit         string // a currency sign, a percent sign, or a word after a space or a fraction
}

// Missing reports whether a trimmed cell stands for no value.
func Missing(cell string) bool {
	if cell == "" {
		return true
	}
	if len(cell) > 4 || isDigit(cell[0]) {
		return false
	}
	switch strings.ToLower(cell) {
	case "na", "n/a", "n.a.", "#n/a", "<na>", "#nv", "null", "none", "nil", "nat", `\n`, "-", "--", "–", "—", ".", "?":
		return true
	}
	return false
}

// ParseNumber reads a trimmed cell. Besides plain numbers, NaN and infinities
// it knows digit groups, the negatives (5) and 5-, and full-width digits.
func ParseNumber(cell string) (n Number, ok bool) {
	if plainNumber(cell) {
		n.Point = cell
		if dot := strings.IndexByte(cell, '.'); dot < 0 {
			n.Comma = cell
		} else if len(cell)-dot == 4 {
			n.Comma = ungroup(cell, ',')
		}
		return n, true
	}
	// The commonest other spelling: a decimal comma that cannot be a group's.
	if whole, fraction, found := strings.Cut(cell, ","); found && len(fraction) != 3 && fraction != "" && digits(fraction) == len(fraction) {
		if unsigned := trimSign(whole); digits(unsigned) == len(unsigned) {
			return Number{Comma: whole + "." + fraction}, true
		}
	}
	if !strings.ContainsFunc(cell, unicode.IsDigit) {
		// A spreadsheet's accounting format writes zero as a dash beside the currency.
		if sign := strings.Trim(cell, "- "); strings.Count(cell, "-") == 1 && utf8.RuneCountInString(sign) == 1 && strings.ContainsFunc(sign, isCurrency) {
			return Number{Point: "0", Comma: "0", Unit: sign}, true
		}
		switch word := strings.ToLower(cell); word {
		case "nan", "inf", "+inf", "-inf", "infinity", "+infinity", "-infinity":
			return Number{Point: word, Comma: word}, true
		}
		return n, false
	}
	if utf8.RuneCountInString(cell) != len(cell) {
		cell = punctuation.Replace(width.Fold.String(cell))
	}
	cell, n.Unit = cutUnit(cell)
	if last := len(cell) - 1; last > 0 && cell[0] == '(' && cell[last] == ')' {
		cell = "-" + cell[1:last]
	} else if last > 0 && cell[last] == '-' {
		cell = "-" + cell[:last]
	}
	n.Point, n.Comma = ungroup(cell, '.'), ungroup(cell, ',')
	return n, n.Point != "" || n.Comma != ""
}

var punctuation = strings.NewReplacer("−", "-", "\u00a0", " ", "\u202f", " ", "\u2009", " ", "’", "'")

func cutUnit(s string) (number, unit string) {
	sign := len(s) - len(strings.TrimLeft(s, "-("))
	if unit = leadingCurrency(s[sign:]); unit != "" {
		return s[:sign] + strings.TrimSpace(s[sign+len(unit):]), unit
	}
	at := strings.IndexFunc(s, func(r rune) bool { return unicode.IsLetter(r) || isUnitSign(r) })
	if at <= 0 || strings.Contains(s[at:], " ") {
		return s, ""
	}
	measured := strings.ContainsAny(s[:at], ".,") && isDigit(s[at-1]) && !strings.ContainsFunc(s[at:], unicode.IsDigit)
	if first, _ := utf8.DecodeRuneInString(s[at:]); s[at-1] != ' ' && !isUnitSign(first) && !measured {
		return s, "" // an exponent, or a name such as 5a
	}
	return strings.TrimSpace(s[:at]), s[at:]
}

var currencyCodes = set("USD EUR GBP CHF JPY CNY CAD AUD INR SEK NOK DKK PLN")

// leadingCurrency knows $, US$ and USD, and the backslash that Shift JIS shows as a yen sign.
func leadingCurrency(s string) string {
	code := len(s) - len(strings.TrimLeftFunc(s, func(r rune) bool { return r >= 'A' && r <= 'Z' }))
	switch r, size := utf8.DecodeRuneInString(s[code:]); {
	case code <= 2 && isCurrency(r), code == 0 && r == '\\':
		return s[:code+size]
	case r == ' ' && currencyCodes[s[:code]]:
		return s[:code]
	}
	return ""
}

func isCurrency(r rune) bool { return unicode.Is(unicode.Sc, r) }
func isUnitSign(r rune) bool { return r == '%' || r == '°' || r == '℃' || isCurrency(r) }
func isDigit(c byte) bool    { return c-'0' <= 9 }

// ungroup rewrites s, whose decimal mark is given, as a plain number.
func ungroup(s string, mark byte) string {
	sign := ""
	if s != "" && (s[0] == '-' || s[0] == '+') {
		sign, s = s[:1], s[1:]
	}
	whole, rest := s, ""
	if at := strings.IndexByte(s, mark); at >= 0 {
		whole, rest = s[:at], "."+s[at+1:]
	}
	if at := strings.IndexAny(whole, "., '"); at >= 0 {
		groups := strings.Split(whole, whole[at:at+1])
		if at == 0 || at > 3 || whole[0] == '0' || len(groups[len(groups)-1]) != 3 {
			return ""
		}
		for _, g := range groups[1:] {
			// Groups of two are Indian: 12,34,567.
			if len(g) != 3 && (len(g) != 2 || whole[at] != ',') {
				return ""
			}
		}
		if whole = strings.Join(groups, ""); digits(whole) != len(whole) {
			return ""
		}
	}
	if s = sign + whole + rest; !plainNumber(s) {
		return ""
	}
	return s
}

// digits returns how many digits s begins with.
func digits(s string) int {
	i := 0
	for i < len(s) && isDigit(s[i]) {
		i++
	}
	return i
}

// plainNumber is stricter than strconv, which also takes hexadecimal and
// underscores: in a table those are names.
func plainNumber(s string) bool {
	s = trimSign(s)
	n := digits(s)
	if s = s[n:]; s != "" && s[0] == '.' {
		places := digits(s[1:])
		n, s = n+places, s[1+places:]
	}
	if n == 0 || s == "" {
		return n > 0
	}
	exponent := trimSign(s[1:])
	return s[0]|0x20 == 'e' && exponent != "" && digits(exponent) == len(exponent)
}

func trimSign(s string) string {
	if s != "" && (s[0] == '-' || s[0] == '+') {
		return s[1:]
	}
	return s
}
