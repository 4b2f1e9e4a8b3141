package table

import "strings"

// months knows English, German, French, Spanish, Italian and Dutch.
var months = func() map[string]int {
	m := map[string]int{}
	for i, names := range []string{
		"jan january januar jänner janv janvier ene enero gen gennaio januari",
		"feb february februar févr février febrero febbraio februari",
		"mar march mär mrz märz mars marzo mrt maart",
		"apr april avr avril abr abril aprile",
		"may mai mayo mag maggio mei",
		"jun june juni juin junio giu giugno",
		"jul july juli juil juillet julio lug luglio",
		"aug august août ago agosto augustus",
		"sep sept september septembre septiembre set settembre",
		"oct october okt oktober octobre octubre ott ottobre",
		"nov november novembre noviembre",
		"dec december dez dezember déc décembre dic diciembre dicembre",
	} {
		for name := range strings.FieldsSeq(names) {
			m[name] = i + 1
		}
	}
	return m
}()

var weekdays = set("mon tue tues wed thu thur thurs fri sat sun monday tuesday wednesday thursday friday saturday sunday " +
	"montag dienstag mittwoch donnerstag freitag samstag sonntag lundi mardi mercredi jeudi vendredi samedi dimanche")

// zoneHours leaves out CST, IST and BST, each of which names several zones.
var zoneHours = map[string]int{
	"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2, "eest": 3,
	"jst": 9, "kst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13,
	"edt": -4, "est": -5, "cdt": -5, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8,
}

var timeWords = set("time timestamp ts t date datetime epoch unix unixtime unixtimestamp epochtime " +
	"datum zeit uhrzeit zeitstempel zeitpunkt fecha hora heure tijd horodatage ds dt " +
	"日時 日付 時刻 時間 年月日 年月日時 时间 日期 일시 날짜 시간 дата время")

// NamesTime reports whether a column name, in any case and spelling, says that
// the column holds the time: "Timestamp", "event_time", "Time (ms)", "created_at".
func NamesTime(name string) bool {
	words := Words(name)
	for _, w := range words {
		if timeWords[w] && (len(w) > 2 || len(words) == 1 || w == "ts") {
			return true
		}
	}
	return len(words) > 1 && words[len(words)-1] == "at"
}

// Words splits a column name into lower-case words, also at camelCase humps.
func Words(name string) []string {
	var b strings.Builder
	lower := false
	for _, r := range name {
		upper := r >= 'A' && r <= 'Z'
		if upper && lower {
			b.WriteByte(' ')
		}
		if lower = r >= 'a' && r <= 'z'; r < 0x80 && !lower && !upper && !isDigit(byte(r)) {
			r = ' '
		}
		b.WriteRune(r)
	}
	return strings.Fields(strings.ToLower(b.String()))
}

func set(words string) map[string]bool {
	m := map[string]bool{}
	for w := range strings.FieldsSeq(words) {
		m[w] = true
	}
	return m
}
