#include "xseg/segment.hpp"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <sys/stat.h>

#include <cassert>
#include <ctime>

#include <fmt/format.h>
#define XXH_INLINE_ALL
#include <xxhash.h>

#include "xseg/os/file_status.hpp"
#include "xseg/os/retry.hpp"
#include "xseg/stamp.hpp"
#include "xseg/tables.hpp"
#include "xseg/transport/doorbell.hpp"
#include "xseg/transport/transport.hpp"

namespace xseg {
namespace {

int64_t read_clock(clockid_t clock) {
  timespec time{};
  ::clock_gettime(clock, &time);
  return time.tv_sec * 1'000'000'000 + time.tv_nsec;
}

[[noreturn]] void throw_no_room(const std::string& file, size_t bytes) {
  throw Error("there is not enough memory to reserve {} MiB for {}. Ask for less.", bytes >> 20,
              file);
}

}  // namespace

uint64_t hash_key(std::string_view key, uint64_t seed) {
  return XXH3_64bits_withSeed(key.data(), key.size(), seed);
}

Segment::Segment(Directory directory, Fd fd)
    : directory_(std::move(directory)),
      fd_(std::move(fd)),
      probe_(directory_.open_file(Directory::kControlFile)),
      mapping_(fd_.get(), sizeof(Control)) {}

Segment Segment::create(Directory directory, const Options& options) {
  directory.clear_except(options.lasting_files);
  if (options.has_owner) directory.remove_at_end(options.lasting_files);
  Fd fd = directory.create_file(Directory::kControlFile);
  if (!reserve_pages(fd.get(), 0, sizeof(Control))) {
    throw Error("a segment needs {} KiB in /dev/shm, which is full. Make room there.",
                sizeof(Control) / 1024 + 1);
  }
  Segment segment(std::move(directory), std::move(fd));
  Control& control = segment.control();
  checked(::getrandom(&control.hash_seed, sizeof control.hash_seed, 0), "seed the hash");
  control.hash_seed = options.hash_seed.value_or(control.hash_seed);
  control.boot_time_ns = read_clock(CLOCK_REALTIME) - read_clock(CLOCK_BOOTTIME);
  control.has_owner = segment.is_owner_ = options.has_owner;
  if (options.has_owner) lock_byte(segment.fd_.get(), Control::kOwnerByte);
  for (auto& route : control.routes.halves.front()) route = Route{};
  Transport::create(segment, options.transport_bytes);
  write_stamp(control.stamp, Control::kMagic, Control::kVersion);
  return segment;
}

Segment Segment::open(const std::string& name) {
  Directory directory = Directory::open(name);
  if (!directory.has_file(Directory::kControlFile)) {
    throw Error("{} is not a segment: it has no control file", directory.path());
  }
  Fd fd = directory.open_file(Directory::kControlFile);
  check_stamp(fd.get(), sizeof(Control), Control::kMagic, Control::kVersion,
              directory.path(Directory::kControlFile));
  return {std::move(directory), std::move(fd)};
}

int64_t Segment::now_ns() const { return control().boot_time_ns + read_clock(CLOCK_BOOTTIME); }

bool Segment::has_ended() const {
  return control().has_owner ? !is_locked(probe_.get(), Control::kOwnerByte)
                             : status_of(fd_.get()).st_nlink == 0;
}

void Segment::end_if_files_are_missing(WorkerId worker) const {
  if (control().has_owner || has_ended()) return;
  const auto is_missing = [this](const std::string& file) {
    return !directory_.has_file(file) && errno == ENOENT;
  };
  if (is_missing(Transport::kFile) || is_missing(Doorbell::file_of(worker)) ||
      std::ranges::any_of(provided_files_, is_missing)) {
    directory_.discard_file(Directory::kControlFile);
  }
}

bool Segment::is_alive(RunState run) const {
  return run.is_live() && is_locked(probe_.get(), Control::byte_of(run));
}

void Segment::mark_dead_runs() const {
  bool any = false;
  for_each_run(control(), [&](RunId, RunRecord& run, RunState state) {
    if (is_alive(state)) return;
    // The run may have changed its phase once more before it died.
    for (const uint32_t serial = state.serial; state.is_live() && state.serial == serial;) {
      any |= run.state.compare_exchange_weak(state, {serial, RunPhase::kDead});
    }
  });
  if (any) announce();
}

void Segment::announce() const {
  ++control().routes.changes;
  for_each_run(control(), [&](RunId, const RunRecord& run, RunState state) {
    if (!state.is_live()) return;
    for (WorkerRecord& worker : workers_of(control(), run)) {
      if (worker.asleep == 0) continue;
      const auto id = static_cast<WorkerId>(&worker - control().workers.data());
      // If no descriptor is free, the sleeper sees the change at its next tick.
      const Fd fifo(::open(directory_.short_path(Doorbell::file_of(id)).c_str(),
                           O_RDWR | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC));
      if (fifo) Doorbell(worker.asleep, fifo.get()).ring();
    }
  });
}

Fd Segment::provide_file(const std::string& file, size_t bytes, size_t growth) {
  const bool exists = find_file(file) != nullptr || directory_.has_file(file);
  Fd fd = exists ? open_file(file) : add_file(file, bytes, growth);
  const auto status = status_of(fd.get());
  const auto size = static_cast<size_t>(status.st_size);
  if (size != 0 && size != bytes) {
    throw Error("{} has {} bytes, not {}. Use the size that it was made with.",
                directory_.path(file), size, bytes);
  }
  // The file's creator may have died before all its pages were reserved.
  if (exists && static_cast<size_t>(status.st_blocks) * 512 < bytes &&
      !(size == 0 ? reserve_new_file(fd.get(), bytes) : reserve_pages(fd.get(), 0, bytes))) {
    throw_no_room(file, bytes);
  }
  if (directory_.has_file(file)) provided_files_.push_back(file);
  return fd;
}

Fd Segment::provide_growing_file(const std::string& file, size_t bytes) {
  constexpr size_t kPageBytes = 4096;
  if (find_file(file) != nullptr) return open_file(file);
  if (!directory_.has_file(file)) return provide_file(file, kPageBytes, bytes - kPageBytes);
  Fd fd = open_file(file);
  shm_margin_ += bytes - std::min(bytes, static_cast<size_t>(status_of(fd.get()).st_blocks) * 512);
  provided_files_.push_back(file);
  return fd;
}

void Segment::keep_file(const std::string& file, Fd fd) {
  const auto is_free = [](const FileRecord& record) { return record.owner_pid == 0; };
  auto* const record = std::ranges::find_if(control().files, is_free);
  assert(is_owner_ && record != control().files.end());
  record->name.assign(file);
  record->owner_fd = fd.get();
  record->inode = status_of(fd.get()).st_ino;
  record->owner_pid = ::getpid();
  kept_files_.push_back(std::move(fd));
}

Fd Segment::open_file(const std::string& file) const {
  const FileRecord* const record = find_file(file);
  if (record == nullptr) return directory_.open_file(file);

  const int owner = record->owner_pid;
  const std::string path = fmt::format("/proc/{}/fd/{}", owner, record->owner_fd);
  // The pid may now be another process's, so make sure of the file before opening it.
  struct stat status {};
  if (::stat(path.c_str(), &status) != 0 || status.st_ino != record->inode) {
    throw Error(
        "the segment's {} file is not in /dev/shm, and process {}, which keeps it, is out of "
        "reach. Run as its user and in its PID namespace, with /proc mounted; or enlarge /dev/shm.",
        file, owner);
  }
  return Fd(checked(::open(path.c_str(), O_RDWR | O_CLOEXEC), "open " + path));
}

const FileRecord* Segment::find_file(std::string_view file) const {
  for (const FileRecord& record : control().files) {
    if (record.owner_pid != 0 && record.name.view() == file) return &record;
  }
  return nullptr;
}

Fd Segment::add_file(const std::string& file, size_t bytes, size_t growth) {
  if (fits_in_shm(bytes + growth)) {
    shm_margin_ += growth;
    Fd fd = directory_.create_file(file);
    if (reserve_new_file(fd.get(), bytes)) return fd;
    directory_.remove_file(file);
  }
  Fd fd(checked(::memfd_create(file.c_str(), MFD_CLOEXEC), "create a memfd"));
  checked(::fchmod(fd.get(), S_IRUSR | S_IWUSR), "make a memfd private");
  if (!reserve_new_file(fd.get(), bytes)) throw_no_room(file, bytes);
  if (!is_owner_) return fd;
  keep_file(file, std::move(fd));
  return open_file(file);
}

TableLock::TableLock(const Segment& segment)
    : segment_(segment), in_process_(*segment.tables_mutex_) {
  lock_byte(segment.fd_.get(), Control::kTablesByte);
}

TableLock::TableLock(const Segment& segment, std::try_to_lock_t)
    : segment_(segment), in_process_(*segment.tables_mutex_, std::try_to_lock) {
  if (in_process_ && !try_lock_byte(segment.fd_.get(), Control::kTablesByte)) in_process_.unlock();
}

TableLock::TableLock(const Segment& segment, std::chrono::microseconds timeout)
    : segment_(segment), in_process_(*segment.tables_mutex_) {
  if (!retry_for(timeout, [&] { return try_lock_byte(segment.fd_.get(), Control::kTablesByte); })) {
    throw Error(
        "another process keeps the segment's tables locked, so nothing was changed. If a tool or a "
        "peer is stopped, continue it or kill it.");
  }
}

TableLock::~TableLock() {
  if (in_process_) unlock_byte(segment_.fd_.get(), Control::kTablesByte);
}

}  // namespace xseg
