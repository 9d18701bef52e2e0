using AsyncDb.EntityFrameworkCore.Tests.Support;
using Microsoft.EntityFrameworkCore.Infrastructure;
using Microsoft.EntityFrameworkCore.Migrations;
using Microsoft.Extensions.DependencyInjection;

namespace AsyncDb.EntityFrameworkCore.Tests;

[Parallelizable]
public class DatabaseTests
{
    [Test]
    public async Task A_database_is_created_deleted_with_its_workers_and_created_again([Values] bool isAsync)
    {
        using var file = new ShopFile(isCreated: false);
        await using var shop = file.Open(ShopFile.WithFunctions);
        await using var other = file.Open();
        Assert.That((await shop.Database.CanConnectAsync(), await DeleteAsync(), File.Exists(file.Path)), Is.EqualTo((false, false, false)));
        Assert.That((await CreateAsync(), await CreateAsync()), Is.EqualTo((true, false)));
        Assert.That(file.Execute("pragma journal_mode"), Is.EqualTo(["wal"]));
        await other.Add(Order.WithLines("gone")).Context.SaveChangesAsync();
        var worker = await ShopFile.WorkerOf(shop);
        await shop.Database.OpenConnectionAsync();

        Assert.That(await DeleteAsync());
        Assert.That(Workers.IsAlive(worker), Is.False);
        Assert.That(Directory.GetFiles(file.PathOf("")), Is.Empty);
        Assert.That(await CreateAsync());
        Assert.That(await other.Orders.CountAsync(), Is.Zero);

        async Task<bool> CreateAsync() => isAsync ? await shop.Database.EnsureCreatedAsync() : shop.Database.EnsureCreated();

        async Task<bool> DeleteAsync() => isAsync ? await shop.Database.EnsureDeletedAsync() : shop.Database.EnsureDeleted();
    }

    [Test]
    public async Task A_damaged_file_can_be_deleted()
    {
        using var file = new ShopFile(isCreated: false);
        await File.WriteAllTextAsync(file.Path, new string('x', 4096));
        await using var shop = file.Open();
        Assert.That(Assert.ThrowsAsync<SqliteException>(() => shop.Database.EnsureCreatedAsync()).SqliteErrorCode, Is.EqualTo(26));
        Assert.That((await shop.Database.EnsureDeletedAsync(), File.Exists(file.Path)), Is.EqualTo((true, false)));
    }

    [Test]
    [Platform(Exclude = "Win", Reason = "Making a link takes a privilege there.")]
    public async Task The_file_behind_a_link_is_what_is_deleted()
    {
        using var file = new ShopFile();
        var link = File.CreateSymbolicLink(file.PathOf("link.db"), "shop.db").FullName;
        await using var shop = new Shop(new DbContextOptionsBuilder().UseSqlite($"Data Source={link}").UseAsyncDb().Options);
        await shop.Add(new Tag()).Context.SaveChangesAsync();

        Assert.That(await shop.Database.EnsureDeletedAsync());
        Assert.That(Directory.GetFiles(file.PathOf("")), Is.EqualTo([link]));
        Assert.That(await shop.Database.CanConnectAsync(), Is.False);
    }

    [Test]
    public async Task A_database_in_memory_that_has_no_name_is_not_shared()
    {
        var options = new DbContextOptionsBuilder().UseSqlite("Data Source=:memory:;Cache=Shared").UseAsyncDb().Options;
        await using Shop first = new(options), second = new(options);
        await first.Database.OpenConnectionAsync();
        Assert.That((await first.Database.EnsureCreatedAsync(), await second.Database.EnsureCreatedAsync()), Is.EqualTo((true, true)));
    }

    [Test]
    public async Task A_migration_that_rebuilds_a_table_keeps_the_rows_that_refer_to_it([Values] bool isAsync)
    {
        using var file = new ShopFile(isCreated: false);
        await using var library = new Library(file.Options().Options);
        await library.Database.MigrateAsync(nameof(First));
        file.Execute("insert into Author values (1, 'Ada', 36); insert into Book values (1)");
        await (isAsync ? library.Database.MigrateAsync() : Task.Run(() => library.Database.Migrate()));

        Assert.That(file.Execute("select * from Author; select * from Book; select * from __EFMigrationsLock"), Is.EqualTo(["1|Ada", "1"]));
        Assert.That(await library.Database.GetAppliedMigrationsAsync(), Is.EqualTo(["00000000000001_First", "00000000000002_Second"]));
        Assert.ThrowsAsync<SqliteException>(() => library.Database.ExecuteSqlAsync($"insert into Book values (2)"), "foreign keys are on again");
    }

    [Test]
    public async Task A_shared_database_in_memory_is_migrated_by_one_context_and_kept_by_another()
    {
        var options = new DbContextOptionsBuilder().UseSqlite("Data Source=library;Mode=Memory;Cache=Shared").UseAsyncDb().Options;
        await using Library keeper = new(options), migrator = new(options);
        await keeper.Database.OpenConnectionAsync();
        await migrator.Database.MigrateAsync();
        Assert.That(await keeper.Database.SqlQuery<string>($"select ef_add(count(*), '0.5') as Value from Author").SingleAsync(), Is.EqualTo("0.5"));
    }

    [TestCase("Data Source=:memory:", false)]
    [TestCase("Data Source=shop;Mode=Memory;Cache=Shared", true)]
    public async Task A_database_in_memory_lasts_while_a_connection_is_open(string connectionString, bool isShared)
    {
        var options = new DbContextOptionsBuilder().UseSqlite(connectionString).UseAsyncDb().Options;
        await using var keeper = new Shop(options);
        await keeper.Database.OpenConnectionAsync();
        await keeper.Database.EnsureCreatedAsync();
        await keeper.Add(new Order { Name = "kept", Price = 1.5m, Lines = { new() { Item = "one" } } }).Context.SaveChangesAsync();
        await using (var second = new Shop(isShared ? options : new DbContextOptionsBuilder().UseSqlite(keeper.Database.GetDbConnection()).UseAsyncDb().Options))
        {
            Assert.That(await second.Orders.SumAsync(order => order.Price), Is.EqualTo(1.5m));
        }

        await keeper.Database.EnsureDeletedAsync();
        Assert.That(await keeper.Database.EnsureCreatedAsync());
        Assert.That(await keeper.Orders.CountAsync(), Is.Zero);
    }

    [Test]
    public async Task Pooled_contexts_are_used_again_without_their_transaction()
    {
        using var file = new ShopFile();
        await using var services = new ServiceCollection()
            .AddPooledDbContextFactory<Shop>(options => options.UseAsyncDb().UseSqlite(file.ConnectionString))
            .BuildServiceProvider();
        var factory = services.GetRequiredService<IDbContextFactory<Shop>>();
        var first = factory.CreateDbContext();
        await first.Database.BeginTransactionAsync();
        await first.Add(Order.WithLines("abandoned")).Context.SaveChangesAsync();
        await first.DisposeAsync();

        await using var second = factory.CreateDbContext();
        Assert.That(second, Is.SameAs(first));
        Assert.That(await Sent.CountAsync(second, () => second.Add(Order.WithLines("saved")).Context.SaveChangesAsync()), Is.EqualTo(1));
        Assert.That(file.Execute("select Name from Orders"), Is.EqualTo(["saved"]));
    }

    [Test]
    public async Task Options_that_are_made_for_each_context_lead_to_one_pool()
    {
        using var file = new ShopFile();
        await using Shop first = Open(), second = Open();
        Assert.That(await ShopFile.WorkerOf(second), Is.EqualTo(await ShopFile.WorkerOf(first)));
        Assert.That(await second.Database.SqlQuery<int>($"select cache_size as Value from pragma_cache_size").SingleAsync(), Is.EqualTo(77));

        Shop Open() => file.Open(ShopFile.WithFunctions with { }, new DbOptions { OnConnectSql = new List<string> { "pragma cache_size = 77" } });
    }

    [Test]
    public async Task The_connection_string_may_come_late_and_change()
    {
        using ShopFile one = new(), two = new();
        await using var shop = new Shop(new DbContextOptionsBuilder<Shop>().UseSqlite().UseAsyncDb().Options);
        foreach (var file in new[] { one, two })
        {
            shop.Database.SetConnectionString(file.ConnectionString);
            await shop.Database.ExecuteSqlAsync($"insert into Tags values (1)");
            Assert.That(file.Execute("select * from Tags"), Is.EqualTo(["1"]));
        }
    }

    private sealed class Library(DbContextOptions options) : DbContext(options);

    [DbContext(typeof(Library))]
    [Migration("00000000000001_First")]
    private sealed class First : Migration
    {
        protected override void Up(MigrationBuilder migrationBuilder) => migrationBuilder.Sql(
            "create table Author (Id integer primary key, Name text, Age integer); create table Book (AuthorId references Author on delete cascade)");
    }

    [DbContext(typeof(Library))]
    [Migration("00000000000002_Second")]
    private sealed class Second : Migration
    {
        protected override void Up(MigrationBuilder migrationBuilder) => migrationBuilder.DropColumn("Age", "Author");

        protected override void BuildTargetModel(ModelBuilder modelBuilder) => modelBuilder.Entity("Author", author =>
        {
            author.Property<int>("Id");
            author.Property<string>("Name");
            author.HasKey("Id");
            author.ToTable("Author");
        });
    }
}
