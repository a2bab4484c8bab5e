// Copies random blocks out of a pool with memcpy, which is the least that a cache's hit can cost.
// The pool has huge pages where the kernel gives them, as cached's has. It prints one JSON line.
//
//   blockcopy BLOCK_BYTES POOL_BYTES BUFFERS SECONDS
#include <sys/mman.h>

#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <random>

int main(int argc, char** argv) {
  const auto argument = [&](int i) { return argc == 5 ? std::strtoul(argv[i], nullptr, 10) : 0; };
  const size_t block_bytes = argument(1);
  const size_t pool_bytes = argument(2);
  const size_t buffers = argument(3);
  const std::chrono::seconds time(argument(4));
  if (block_bytes == 0 || pool_bytes < block_bytes || buffers == 0 || time.count() < 1) {
    std::fputs("usage: blockcopy BLOCK_BYTES POOL_BYTES BUFFERS SECONDS\n", stderr);
    return EXIT_FAILURE;
  }
  const size_t bytes = pool_bytes + buffers * block_bytes;
  void* const memory =
      ::mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (memory == MAP_FAILED) {
    std::perror("blockcopy: cannot map memory");
    return EXIT_FAILURE;
  }
  ::madvise(memory, bytes, MADV_HUGEPAGE);
  char* const pool = static_cast<char*>(std::memset(memory, 'v', bytes));

  using Clock = std::chrono::steady_clock;
  std::mt19937 random(std::random_device{}());
  std::uniform_int_distribution<size_t> block(0, pool_bytes / block_bytes - 1);
  const Clock::time_point start = Clock::now();
  std::chrono::duration<double> taken{};
  size_t copies = 0;
  for (; taken < time; taken = Clock::now() - start) {
    for (size_t i = 0; i < 1024; ++i, ++copies) {
      std::memcpy(pool + pool_bytes + copies % buffers * block_bytes,
                  pool + block(random) * block_bytes, block_bytes);
    }
  }
  std::printf("{\"ops_per_s\": %.0f}\n", static_cast<double>(copies) / taken.count());
}
