/* A model of xtypes::Reader and its writer, for one key. tests/system/test_models.py checks it.
 *
 * The writer sets, deletes, moves and amends the item, reuses slabs, moves the index entry to
 * another page, and is killed and recovers at any point. A read must doubt, or return a version
 * that the key had at some instant of the read, and none that is older than an earlier read's.
 *
 * Memory is weakly ordered. The writer's stores become visible in any order, except across a
 * release. The reader's loads run in any order, except across an acquire.
 *
 * Each -DWITHOUT_... leaves one precaution out, and must make the check fail.
 */

#define CHANGES 3
#define ABSENT 0
#define GARBAGE 7

/* The words of the memory. An index entry is zero, or a slab's number plus one. A slab holds one
 * record, whose two words both have its version. */
#define SEQUENCE 0
#define DIRECTORY 1
#define ENTRY(page) (2 + (page))
#define HEAD(slab) (4 + 2 * (slab))
#define TAIL(slab) (5 + 2 * (slab))
#define WORDS 8

byte visible[WORDS];
byte written[WORDS]; /* What the writer has stored. The words that differ are on their way. */

/* Versions, as bits: those that the key may have now, and those that the read may return. */
byte possible = 1 << ABSENT;
byte allowed;
byte newest = ABSENT;

#define SAME(word) (visible[word] == written[word])
#define DRAINED (SAME(0) && SAME(1) && SAME(2) && SAME(3) && SAME(4) && SAME(5) && SAME(6) && SAME(7))
#define SLAB (written[ENTRY(written[DIRECTORY])] - 1)
#define HAS_ITEM (written[ENTRY(written[DIRECTORY])] != 0)

#define DRAIN(word) :: d_step { !SAME(word) -> visible[word] = written[word] }
active proctype memory() {
end:
  do
  DRAIN(0) DRAIN(1) DRAIN(2) DRAIN(3) DRAIN(4) DRAIN(5) DRAIN(6) DRAIN(7)
  od
}

inline release() { DRAINED }
inline store(word, value) {
  if
  :: d_step { SAME(word) -> written[word] = value }
  :: !was_killed -> goto killed
  fi
}
inline begin_change() {
  store(SEQUENCE, written[SEQUENCE] | 1);
#ifndef WITHOUT_WRITER_FENCE
  release()
#endif
}
inline end_change() {
  release();
  store(SEQUENCE, (written[SEQUENCE] | 1) + 1)
}
inline begin_version(number) {
  d_step { newest = number; possible = possible | 1 << newest; allowed = allowed | 1 << newest }
}
inline acknowledge() { atomic { release(); possible = 1 << newest } }
inline publish(number) {
  store(HEAD(spare), number);
  store(TAIL(spare), number);
#ifndef WITHOUT_RELEASE
  release();
#endif
  store(ENTRY(written[DIRECTORY]), spare + 1)
}
inline free_and_reuse(slab) {
#ifndef WITHOUT_CHANGE_AT_FREE
  end_change();
#endif
  release();
  store(HEAD(slab), GARBAGE);
  store(TAIL(slab), GARBAGE)
}

active proctype writer() {
  byte change, spare, entry;
  bool was_killed, is_amending, is_giving;
next:
  if
  :: change == CHANGES -> goto done
  :: else -> d_step { change++; spare = (HAS_ITEM -> 1 - SLAB : spare) }
  fi;
  if
  :: begin_version(change); /* A set. */
     publish(change);
     acknowledge();
     free_and_reuse(1 - spare)
  :: HAS_ITEM -> /* A delete, an expiry or an eviction. */
     begin_version(ABSENT);
     store(ENTRY(written[DIRECTORY]), 0);
     acknowledge();
     free_and_reuse(1 - spare)
  :: HAS_ITEM -> /* A compaction. */
     publish(newest);
     free_and_reuse(1 - spare)
  :: HAS_ITEM -> /* A touch, which changes the record in place. */
     begin_version(change);
     is_amending = true;
#ifndef WITHOUT_CHANGE_AT_AMEND
     begin_change();
#endif
     store(HEAD(SLAB), change);
     store(TAIL(SLAB), change);
     end_change();
     is_amending = false;
     acknowledge()
  :: HAS_ITEM -> /* The index grows or shrinks. */
     entry = SLAB + 1;
#ifndef WITHOUT_CHANGE_AT_GROWTH
     begin_change();
#endif
     is_giving = true;
     store(DIRECTORY, 1 - written[DIRECTORY]);
     store(ENTRY(written[DIRECTORY]), entry);
     store(ENTRY(1 - written[DIRECTORY]), 0);
     is_giving = false;
     end_change()
  fi;
  goto next;

killed:
  was_killed = true;
  release();
#ifndef WITHOUT_CHANGE_AT_OPENING
  begin_change();
#else
  end_change();
#endif
  if
  :: is_amending ->
     store(HEAD(SLAB), newest);
     store(TAIL(SLAB), newest)
  :: is_giving ->
     store(ENTRY(written[DIRECTORY]), entry);
     store(ENTRY(1 - written[DIRECTORY]), 0)
  :: else
  fi;
  d_step {
    is_amending = false;
    is_giving = false;
    newest = (HAS_ITEM -> written[HEAD(SLAB)] : ABSENT);
    assert(possible & 1 << newest) /* Recovery takes back nothing that a read has returned. */
  };
  acknowledge();
  end_change();
  goto next;
done:
  skip
}

active proctype reader() {
  byte before, after, page, entry, head, tail;
end:
  do
  :: d_step { allowed = possible; before = visible[SEQUENCE] };
     if
     :: before % 2 == 0 ->
        page = visible[DIRECTORY];
        entry = visible[ENTRY(page)];
#ifdef WITHOUT_READER_FENCE
        after = visible[SEQUENCE];
#endif
        if
        :: entry == 0 -> d_step { head = ABSENT; tail = ABSENT }
        :: entry != 0 -> head = visible[HEAD(entry - 1)]; tail = visible[TAIL(entry - 1)]
        :: entry != 0 -> tail = visible[TAIL(entry - 1)]; head = visible[HEAD(entry - 1)]
        fi;
#ifndef WITHOUT_READER_FENCE
        after = visible[SEQUENCE];
#endif
        d_step {
          if
          :: after == before ->
             assert(head == tail && (allowed & 1 << head) && (entry == 0 || head != ABSENT));
             /* A miss may be from before the last set, and say nothing about a later delete. */
             possible = (head == newest && head != ABSENT -> 1 << newest : possible)
          :: else
          fi
        }
     :: else
     fi;
     d_step { before = 0; after = 0; page = 0; entry = 0; head = 0; tail = 0; allowed = 0 }
  od
}
