#include "xseg/segment.hpp"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <sys/stat.h>

#include <ctime>

#include <fmt/format.h>
#define XXH_INLINE_ALL
#include <xxhash.h>

#include "xseg/os/error.hpp"
#include "xseg/stamp.hpp"
#include "xseg/transport.hpp"

namespace xseg {
namespace {

int64_t read_clock(clockid_t clock) {
  timespec time{};
  ::clock_gettime(clock, &time);
  return time.tv_sec * 1'000'000'000 + time.tv_nsec;
}

struct stat status_of(const Fd& fd) {
  struct stat status {};
  checked(::fstat(fd.get(), &status), "examine a segment file");
  return status;
}

}  // namespace

uint64_t hash_key(std::string_view key, uint64_t seed) {
  return XXH3_64bits_withSeed(key.data(), key.size(), seed);
}

Segment::Segment(Directory directory, Fd fd)
    : directory_(std::move(directory)),
      fd_(std::move(fd)),
      probe_(directory_.open_file(Directory::kControlFile)),
      mapping_(fd_.get(), sizeof(Control)),
      shm_margin_(size_t{4} << 20) {}

Segment Segment::create(const std::string& name, size_t transport_bytes) {
  Directory directory = Directory::claim(name);
  Fd fd = directory.create_file(Directory::kControlFile);
  if (!reserve_pages(fd.get(), 0, sizeof(Control))) {
    throw Error(fmt::format("a segment needs {} KiB in /dev/shm, which is full. Make room there.",
                            sizeof(Control) / 1024 + 1));
  }
  Segment segment(std::move(directory), std::move(fd));
  Control& control = segment.control();
  checked(::getrandom(&control.hash_seed, sizeof control.hash_seed, 0), "seed the hash");
  control.boot_time_ns = read_clock(CLOCK_REALTIME) - read_clock(CLOCK_BOOTTIME);
  for (auto& next : control.routes.next.front()) next = PortId::kNone;
  Transport::create(segment, transport_bytes);
  write_stamp(control.stamp, Control::kMagic, Control::kVersion);
  return segment;
}

Segment Segment::open(const std::string& name) {
  Directory directory = Directory::open(name);
  Fd fd = directory.open_file(Directory::kControlFile);
  check_stamp(fd.get(), sizeof(Control), Control::kMagic, Control::kVersion,
              directory.path(Directory::kControlFile));
  return {std::move(directory), std::move(fd)};
}

int64_t Segment::now_ns() const { return control().boot_time_ns + read_clock(CLOCK_BOOTTIME); }

void Segment::live_as(RunId run) const {
  if (!try_lock_byte(fd_.get(), Control::byte_of(run))) throw Error("a new run is already locked");
}

bool Segment::is_alive(RunId run) const { return is_locked(probe_.get(), Control::byte_of(run)); }

Fd Segment::provide_file(const std::string& file, size_t bytes, size_t growth) {
  {
    const ByteLock lock = administer();
    if (find_file(file) == nullptr) add_file(file, bytes, growth);
  }
  Fd fd = open_file(file);
  if (const auto size = static_cast<size_t>(status_of(fd).st_size); size != bytes) {
    throw Error(fmt::format("{} has {} bytes, not {}. Use the size that it was made with.",
                            directory_.path(file), size, bytes));
  }
  return fd;
}

Fd Segment::open_file(const std::string& file) const {
  const FileRecord* const record = find_file(file);
  if (record == nullptr || record->keeper_pid == 0) return directory_.open_file(file);

  const std::string path = fmt::format("/proc/{}/fd/{}", record->keeper_pid, record->keeper_fd);
  // The pid may now be another process's, so make sure of the file before opening it.
  struct stat status {};
  if (::stat(path.c_str(), &status) != 0 || status.st_ino != record->inode) {
    throw Error(fmt::format(
        "the segment's {} file did not fit in /dev/shm, and process {}, which keeps it, is out of "
        "reach. Run as its user and in its PID namespace, with /proc mounted.",
        file, record->keeper_pid));
  }
  return Fd(checked(::open(path.c_str(), O_RDWR | O_CLOEXEC), "open " + path));
}

const FileRecord* Segment::find_file(std::string_view file) const {
  for (const FileRecord& record : control().files.shown()) {
    if (record.name.view() == file) return &record;
  }
  return nullptr;
}

void Segment::add_file(const std::string& file, size_t bytes, size_t growth) {
  FileRecord record{};
  record.name.assign(file);
  Fd fd;
  if (directory_.free_bytes() >= bytes + growth + shm_margin_) {
    shm_margin_ += growth;
    fd = directory_.create_file(file);
    if (!reserve_new_file(fd.get(), bytes)) {
      directory_.remove_file(file);
      fd = Fd();
    }
  }
  if (!fd) {
    fd = Fd(checked(::memfd_create(file.c_str(), MFD_CLOEXEC), "create a memfd"));
    checked(::fchmod(fd.get(), S_IRUSR | S_IWUSR), "make a memfd private");
    if (!reserve_new_file(fd.get(), bytes)) {
      throw Error(fmt::format("there is not enough memory to reserve {} MiB for {}. Ask for less.",
                              bytes >> 20, file));
    }
    record.keeper_pid = ::getpid();
    record.keeper_fd = fd.get();
    record.inode = status_of(fd).st_ino;
    kept_memfds_.push_back(std::move(fd));
  }
  control().files.next("files") = record;
  control().files.show_next();
}

}  // namespace xseg
