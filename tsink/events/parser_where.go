package events

import "slices"

// maxNesting leaves room for the parentheses that printing a condition adds.
const maxNesting = 4 * maxDepth

func (p *parser) condition(depth int) Condition {
	return p.joined(opOr, func() Condition {
		return p.joined(opAnd, func() Condition { return p.unary(depth) })
	})
}

func (p *parser) joined(op Op, operand func() Condition) Condition {
	first := operand()
	var more []Condition
	for p.accept(opNames[op]) {
		more = append(more, operand())
	}
	return combine(op, first, more)
}

func (p *parser) unary(depth int) Condition {
	switch {
	case depth > maxNesting:
		p.failAt(p.start, "the condition is nested too deeply")
		return Condition{}
	case p.accept("NOT"):
		return Not(p.unary(depth + 1))
	case p.accept("("):
		defer p.expect(")")
		return p.condition(depth + 1)
	}
	return p.comparison()
}

func (p *parser) comparison() Condition {
	c, negate := Condition{field: p.name("a field")}, false
	value := func() { c.values = append(c.values, p.value("a number, true, false or a text in quotes")) }
	switch i := slices.IndexFunc(opNames[Equal:In], p.at); {
	case i >= 0:
		c.op = Equal + Op(i)
	case p.at("=="):
		c.op = Equal
	case p.at("<>"):
		c.op = NotEqual
	case p.accept("IS"):
		c.op, negate = IsNull, p.accept("NOT")
		p.expect("NULL")
	case p.at("IN") || p.at("NOT"):
		c.op, negate = In, p.accept("NOT")
		p.expect("IN")
		p.expect("(")
		p.several(value)
		p.expect(")")
	default:
		p.expected("=, !=, <, <=, >, >=, IN or IS NULL")
	}
	if c.op < In {
		p.next()
		value()
	}
	if negate {
		return Not(c)
	}
	return c
}

// value reads a literal. A bare date is a text. Other texts need quotes, or they would
// look like fields or sums.
func (p *parser) value(what string) (v Value) {
	number, err := parseNumber(p.text)
	_, isTime := parseTime(p.word())
	switch {
	case p.kind == tokenText:
		v = textValue(p.text)
	case p.at("TRUE"), p.at("FALSE"):
		v, _ = valueOf(p.at("TRUE"))
	case p.at("NULL"):
		p.failAt(p.start, "nothing compares with null; use IS NULL")
	case p.kind == tokenWord && err == nil:
		v = number
	case isTime:
		v = textValue(p.text)
	default:
		p.expected(what)
	}
	p.next()
	return v
}
