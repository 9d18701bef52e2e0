using AsyncDb.Bench.Harness;
using Microsoft.EntityFrameworkCore;
using Microsoft.EntityFrameworkCore.Infrastructure;

namespace AsyncDb.Bench.Workloads;

/// <summary>EF Core as a web service uses it: each call takes a pooled context, does one thing, and disposes it.</summary>
internal sealed class WithEntityFramework(Fixture fixture)
{
    private const string Plain = "plain EF Core";
    private const string InTurn = "plain EF Core, saves in turn";

    private const string Tables = """
        drop table if exists Children; drop table if exists Parents;
        create table Parents (Id integer primary key autoincrement, Number integer not null);
        create table Children (Id integer primary key autoincrement, ParentId integer not null references Parents, Name text);
        create index ChildrenByParent on Children (ParentId)
        """;

    public Workload[] All() =>
    [
        Saves("EF Core: save of a parent and two children, `FULL`, 64 callers", 3_200, Catalog.Callers, target: 0.5),
        Saves("EF Core: save of a parent and two children, `FULL`, lone caller", 1_000, callers: 1, target: null),
        Queries("EF Core: query by key, 64 callers", 19_200, Catalog.Callers, ByKeyAsync, target: 1.2),
        Queries("EF Core: query by key, lone caller", 6_000, callers: 1, ByKeyAsync, target: null),
        Queries("EF Core: list of ten rows, 64 callers", 12_800, Catalog.Callers, ListAsync, target: null),
    ];

    private static long Sum(Item item) => item.Id + item.Name.Length + (long)item.Price + item.Stock + item.Note.Length;

    private static async Task<long> ByKeyAsync(Store store, long key) => Sum(await store.Items.SingleAsync(item => item.Id == key));

    private static async Task<long> ListAsync(Store store, long key) =>
        (await store.Items.Where(item => item.Id >= key).OrderBy(item => item.Id).Take(10).ToListAsync()).Sum(Sum);

    private static async Task<long> SaveAsync(Store store, int operation)
    {
        store.Parents.Add(new Parent { Number = operation, Children = { new() { Name = "first" }, new() { Name = "second" } } });
        return await store.SaveChangesAsync();
    }

    private static Contender Drive(string name, PooledDbContextFactory<Store> contexts, int callers, Func<Store, int, Task<long>> run) =>
        new(name, round => round.DriveAsync(callers, async operation =>
        {
            await using var store = contexts.CreateDbContext();
            return await run(store, operation);
        }, sum => sum));

    private Workload Queries(string title, int operations, int callers, Func<Store, long, Task<long>> query, double? target) =>
        new(title, fixture.Scale(operations), held => Task.FromResult(Both(held, callers, (store, operation) => query(store, Items.Key(operation, fixture.Rows)))))
        {
            Peer = Plain,
            Target = target,
        };

    private Workload Saves(string title, int operations, int callers, double? target) => new(title, fixture.Scale(operations), held =>
    {
        // Taking turns can be faster than fighting for SQLite's lock.
        var turn = held.Hold(new SemaphoreSlim(1));
        Contender[] contenders =
            [.. Both(held, callers, SaveAsync), .. callers > 1 ? [Drive(InTurn, Contexts(isOurs: false), callers, InTurnAsync)] : (Contender[])[]];
        return Task.FromResult(Array.ConvertAll(contenders, contender => contender with
        {
            Reset = () => fixture.Run(Tables),
            Verify = () => fixture.Run("select sum(Number + 1) from Children join Parents on Parents.Id = ParentId"),
        }));

        async Task<long> InTurnAsync(Store store, int operation)
        {
            await turn.WaitAsync();
            try
            {
                return await SaveAsync(store, operation);
            }
            finally
            {
                turn.Release();
            }
        }
    })
    { Peer = callers > 1 ? Workload.Fastest : Plain, Target = target };

    private Contender[] Both(Resources held, int callers, Func<Store, int, Task<long>> run)
    {
        // It stops the workers when the workload is done.
        held.Hold(DbRegistry.Shared);
        return
        [
            Drive(Fixture.Ours, Contexts(isOurs: true), callers, run) with { Helpers = () => DbRegistry.Shared.Pools.SelectMany(pool => pool.Stats.WorkerProcessIds) },
            Drive(Plain, Contexts(isOurs: false), callers, run),
        ];
    }

    private PooledDbContextFactory<Store> Contexts(bool isOurs)
    {
        var options = new DbContextOptionsBuilder<Store>().UseSqlite($"Data Source={fixture.File}");
        return new((isOurs ? options.UseAsyncDb() : options).Options);
    }

    private sealed class Store(DbContextOptions<Store> options) : DbContext(options)
    {
        public DbSet<Item> Items => Set<Item>();

        public DbSet<Parent> Parents => Set<Parent>();

        protected override void OnModelCreating(ModelBuilder modelBuilder)
        {
            modelBuilder.Entity<Item>().ToTable("item");
            modelBuilder.Entity<Child>().ToTable("Children");
        }
    }

    private sealed record Item(long Id, string Name, double Price, long Stock, string Note);

    private sealed class Parent
    {
        public int Id { get; set; }

        public int Number { get; set; }

        public List<Child> Children { get; } = [];
    }

    private sealed class Child
    {
        public int Id { get; set; }

        public int ParentId { get; set; }

        public string Name { get; set; }
    }
}
