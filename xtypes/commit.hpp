#pragma once

#include <atomic>
#include <type_traits>

namespace xtypes {

// A store that recovery relies on. If the process is killed, the memory shows it whole or not at
// all, with everything that this thread stored before it, and without it nothing stored after.
//
// A killed thread stops between two instructions, and those that it has run all take effect. So
// only the compiler has to be held back, and this costs no more than a plain store.
template <typename T>
void commit(T& place, std::type_identity_t<T> value) {
  static_assert(std::atomic_ref<T>::is_always_lock_free);
  std::atomic_signal_fence(std::memory_order_seq_cst);
  std::atomic_ref(place).store(value, std::memory_order_relaxed);
  std::atomic_signal_fence(std::memory_order_seq_cst);
}

// The same, for what other threads read. It is also a release.
template <typename T>
void commit(std::atomic<T>& place, std::type_identity_t<T> value) {
  std::atomic_signal_fence(std::memory_order_seq_cst);
  place.store(value, std::memory_order_release);
  std::atomic_signal_fence(std::memory_order_seq_cst);
}

}  // namespace xtypes
