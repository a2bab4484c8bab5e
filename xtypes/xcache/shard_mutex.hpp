#pragma once

#include <pthread.h>

namespace xtypes {

// The lock of one shard, which is held for one command. A thread that finds it taken spins briefly
// before it sleeps. In a cache with one writer it does nothing.
class alignas(64) ShardMutex {
 public:
  explicit ShardMutex(bool is_shared) : is_shared_(is_shared) {}
  ShardMutex(const ShardMutex&) = delete;
  ShardMutex& operator=(const ShardMutex&) = delete;
  ~ShardMutex() { ::pthread_mutex_destroy(&mutex_); }

  void lock() {
    if (is_shared_) ::pthread_mutex_lock(&mutex_);
  }
  void unlock() {
    if (is_shared_) ::pthread_mutex_unlock(&mutex_);
  }

 private:
  pthread_mutex_t mutex_ = PTHREAD_ADAPTIVE_MUTEX_INITIALIZER_NP;
  bool is_shared_;
};

}  // namespace xtypes
