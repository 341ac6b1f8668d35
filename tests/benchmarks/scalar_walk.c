/* The scalar, event-driven walk that the vectorised kernels are measured against: thinning, xoshiro256+,
 * a tabulated gradient and reflecting walls. */
#include <math.h>
#include <stdint.h>

static uint64_t state[4] = {0x9E3779B97F4A7C15u, 0xBF58476D1CE4E5B9u, 0x94D049BB133111EBu, 1};

static inline uint64_t next(void) {
    uint64_t result = state[0] + state[3], shifted = state[1] << 17;
    state[2] ^= state[0];
    state[3] ^= state[1];
    state[1] ^= state[2];
    state[0] ^= state[3];
    state[2] ^= shifted;
    state[3] = (state[3] << 45) | (state[3] >> 19);
    return result;
}

/* One 64-bit draw serves both the wait and the acceptance. */
static inline void fly(double *position, double *heading, double left, const double *slope, long cells,
                       double length, double speed, double bound) {
    double x = *position, d = *heading, scale = cells / length;
    for (;;) {
        uint64_t bits = next();
        double wait = -logf(((bits >> 40) + 0.5f) * 0x1p-24f) / bound;
        int last = wait >= left;
        x += d * speed * (last ? left : wait);
        if (x < 0) x = -x, d = 1;
        if (x > length) x = 2 * length - x, d = -1;
        if (last) break;
        left -= wait;
        double chance = ((bits >> 8) & 0xFFFFFFFF) * 0x1p-32 * bound;
        d = chance < 1 - d * slope[(long)(x * scale)] ? -d : d;
    }
    *position = x, *heading = d;
}

void walk(double *x, double *heading, long walkers, double duration, const double *slope, long cells, double length,
          double speed, double bound) {
    for (long i = 0; i < walkers; i++) fly(x + i, heading + i, duration, slope, cells, length, speed, bound);
}

/* The paper's teeth: lift, heal twice, run twice, and count the net crossings of the second run. */
long teeth(long points, long walkers, const double *slope, long cells, double length, double speed, double bound) {
    long crossed = 0;
    for (long point = 1; point <= points; point++) {
        double centre = length * point / (points + 1);
        for (long i = 0; i < walkers; i++) {
            double start = centre + speed * (2 * (i + 0.5) / walkers - 1), x, d = i & 1 ? -1 : 1;
            for (int run = 0; run < 3; run++) {
                x = start;
                fly(&x, &d, 0.5, slope, cells, length, speed, bound);
            }
            crossed -= x < centre;
            fly(&x, &d, 0.5, slope, cells, length, speed, bound);
            crossed += x < centre;
        }
    }
    return crossed;
}

static inline void reflect(double *x, double *e, double length) {
    if (*x < 0) *x = -*x, *e = -*e;
    if (*x > length) *x = 2 * length - *x, *e = -*e;
}

/* Marsaglia's way to a point on the sphere, which needs no sine. */
static inline void random_heading(double *e) {
    double u, v, square;
    do {
        uint64_t bits = next();
        u = (int32_t)(bits >> 32) * 0x1p-31, v = (int32_t)bits * 0x1p-31;
        square = u * u + v * v;
    } while (square >= 1);
    double scale = 2 * sqrt(1 - square);
    e[0] = u * scale, e[1] = v * scale, e[2] = 1 - 2 * square;
}

/* Directional swimmers in a cube, in a uniform gradient. */
void swim(double *positions, long walkers, double duration, const double *gradient, double length, double speed,
          double bound) {
    for (long i = 0; i < walkers; i++) {
        double x[3] = {positions[3 * i], positions[3 * i + 1], positions[3 * i + 2]}, e[3], left = duration;
        random_heading(e);
        for (;;) {
            uint64_t bits = next();
            double wait = -logf(((bits >> 40) + 0.5f) * 0x1p-24f) / bound, slope = 0;
            for (int axis = 0; axis < 3; axis++) {
                x[axis] += e[axis] * speed * (wait < left ? wait : left);
                reflect(x + axis, e + axis, length);
                slope += e[axis] * gradient[axis];
            }
            if (wait >= left) break;
            left -= wait;
            if (((bits >> 8) & 0xFFFFFFFF) * 0x1p-32 * bound < 1 - slope) random_heading(e);
        }
        for (int axis = 0; axis < 3; axis++) positions[3 * i + axis] = x[axis];
    }
}
