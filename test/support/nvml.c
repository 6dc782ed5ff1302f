// A stand-in for libnvidia-ml.so.1. The file named by NVML_MODE holds one word: a number of watts that the counter
// advances by, "unsupported", "frozen", "hang" or "crash".
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

static int initialised;
static int the_device;

int nvmlInit_v2(void) {
  initialised = 1;
  return 0;
}

int nvmlDeviceGetHandleByUUID(const char *uuid, void **device) {
  if (!initialised) return 1;
  if (strncmp(uuid, "GPU-", 4) != 0) return 6;
  *device = &the_device;
  return 0;
}

int nvmlDeviceGetTotalEnergyConsumption(void *device, unsigned long long *millijoules) {
  char mode[32] = "";
  if (device != &the_device) return 2;
  FILE *file = fopen(getenv("NVML_MODE"), "r");
  if (!file) return 999;
  int words = fscanf(file, "%31s", mode);
  fclose(file);
  if (words != 1) return 999;
  if (strcmp(mode, "unsupported") == 0) return 3;
  if (strcmp(mode, "crash") == 0) raise(SIGKILL);
  while (strcmp(mode, "hang") == 0) pause();
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  // Past 32 bits, as on any GPU that has been up for hours.
  *millijoules = (1ULL << 40) + (unsigned long long)(atof(mode) * (now.tv_sec * 1e3 + now.tv_nsec / 1e6));
  return 0;
}
