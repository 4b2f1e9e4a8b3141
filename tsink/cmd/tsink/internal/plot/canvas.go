package plot

// A Braille character is a grid of dots, two across and four down.
const (
	dotsAcross = 2
	dotsDown   = 4
	braille    = 0x2800
)

var dotBits = [dotsDown][dotsAcross]rune{{0x01, 0x08}, {0x02, 0x10}, {0x04, 0x20}, {0x40, 0x80}}

// canvas is rows of characters, addressed by dot from the top left.
type canvas [][]rune

func newCanvas(columns, rows int) canvas {
	c := make(canvas, rows)
	for i := range c {
		c[i] = make([]rune, columns)
	}
	return c
}

func (c canvas) line(x0, y0, x1, y1 int) {
	steps := max(x1-x0, x0-x1, y1-y0, y0-y1, 1)
	for i := 0; i <= steps; i++ {
		x := (x0*(steps-i) + x1*i + steps/2) / steps
		y := (y0*(steps-i) + y1*i + steps/2) / steps
		c[y/dotsDown][x/dotsAcross] |= dotBits[y%dotsDown][x%dotsAcross]
	}
}

func (c canvas) row(i int) string {
	row := make([]rune, len(c[i]))
	for j, dots := range c[i] {
		if row[j] = braille + dots; dots == 0 {
			row[j] = ' '
		}
	}
	return string(row)
}
