package retain

// queue is a binary heap of titles, the least worth first. Titles are numbers,
// so it holds no pointers.
type queue struct {
	heap []queued
	// places has each title's index in heap plus one, or 0.
	places []int32
}

type queued struct {
	worth float64
	title int32
}

func (q *queue) has(title int32) bool { return int(title) < len(q.places) && q.places[title] > 0 }

// set adds a title, or moves it.
func (q *queue) set(title int32, worth float64) {
	for int(title) >= len(q.places) {
		q.places = append(q.places, 0)
	}
	if q.places[title] == 0 {
		q.heap = append(q.heap, queued{})
		q.places[title] = int32(len(q.heap))
	}
	q.settle(int(q.places[title])-1, queued{worth, title})
}

func (q *queue) remove(title int32) {
	if !q.has(title) {
		return
	}
	at, last := int(q.places[title])-1, q.heap[len(q.heap)-1]
	if q.heap, q.places[title] = q.heap[:len(q.heap)-1], 0; at < len(q.heap) {
		q.settle(at, last)
	}
}

// settle puts an item where it belongs, starting from a vacant index.
func (q *queue) settle(at int, item queued) {
	move := func(from int) {
		q.heap[at] = q.heap[from]
		q.places[q.heap[at].title], at = int32(at+1), from
	}
	for at > 0 && item.worth < q.heap[(at-1)/2].worth {
		move((at - 1) / 2)
	}
	for child := 2*at + 1; child < len(q.heap); child = 2*at + 1 {
		if child+1 < len(q.heap) && q.heap[child+1].worth < q.heap[child].worth {
			child++
		}
		if q.heap[child].worth >= item.worth {
			break
		}
		move(child)
	}
	q.heap[at], q.places[item.title] = item, int32(at+1)
}
