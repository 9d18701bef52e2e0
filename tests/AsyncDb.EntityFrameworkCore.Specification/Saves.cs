using Microsoft.EntityFrameworkCore;
using Microsoft.EntityFrameworkCore.BulkUpdates;
using Microsoft.EntityFrameworkCore.Infrastructure;
using Microsoft.EntityFrameworkCore.Metadata;
using Microsoft.EntityFrameworkCore.Storage;
using Microsoft.EntityFrameworkCore.TestUtilities;
using Microsoft.EntityFrameworkCore.Update;
using Xunit;
using Xunit.Abstractions;

namespace AsyncDb.EntityFrameworkCore.Specification;

public class Updates(Updates.Setup fixture) : UpdatesRelationalTestBase<Updates.Setup>(fixture)
{
    [Fact(Skip = "It has no common part, and needs no database.")]
    public override void Identifiers_are_generated_correctly() => throw new NotSupportedException();

    public class Setup : UpdatesRelationalFixture
    {
        protected override ITestStoreFactory TestStoreFactory => Store.Factory;
    }
}

public class Transactions(Transactions.Setup fixture) : TransactionTestBase<Transactions.Setup>(fixture)
{
    protected override bool SnapshotSupported => false;

    protected override bool DirtyReadsOccur => false;

    protected override DbContext CreateContextWithConnectionString()
    {
        var options = Store.OnThisSide(new DbContextOptionsBuilder().UseSqlite(TestStore.ConnectionString));
        return new DbContext(Fixture.AddOptions(options).UseInternalServiceProvider(Fixture.ServiceProvider).Options);
    }

    public class Setup : TransactionFixtureBase
    {
        protected override ITestStoreFactory TestStoreFactory => Store.Factory;
    }
}

public class StoreGenerated(StoreGenerated.Setup fixture) : StoreGeneratedTestBase<StoreGenerated.Setup>(fixture)
{
    protected override void UseTransaction(DatabaseFacade facade, IDbContextTransaction transaction) =>
        facade.UseTransaction(transaction.GetDbTransaction());

    public class Setup : StoreGeneratedFixtureBase
    {
        protected override ITestStoreFactory TestStoreFactory => Store.Factory;

        protected override string StoreName => nameof(StoreGenerated);

        protected override void OnModelCreating(ModelBuilder modelBuilder, DbContext context)
        {
            base.OnModelCreating(modelBuilder, context);

            // The tests leave it to the provider to have the database generate this text.
            foreach (var type in new[] { typeof(Gumball), typeof(Anais) })
            {
                modelBuilder.Entity(type).Metadata.GetProperties()
                    .Where(property => property.ClrType == typeof(string) && property.Name != nameof(Gumball.NotStoreGenerated))
                    .ToList()
                    .ForEach(property => property.SetDefaultValue(property.ValueGenerated == ValueGenerated.Never ? null : "Banana Joe"));
            }
        }
    }
}

public class StoreGeneratedFixup(StoreGeneratedFixup.Setup fixture)
    : StoreGeneratedFixupRelationalTestBase<StoreGeneratedFixup.Setup>(fixture)
{
    protected override bool EnforcesFKs => true;

    protected override void UseTransaction(DatabaseFacade facade, IDbContextTransaction transaction) =>
        facade.UseTransaction(transaction.GetDbTransaction());

    public class Setup : StoreGeneratedFixupRelationalFixtureBase
    {
        protected override ITestStoreFactory TestStoreFactory => Store.Factory;
    }
}

public class StoreValueGeneration(StoreValueGeneration.Setup fixture)
    : StoreValueGenerationTestBase<StoreValueGeneration.Setup>(fixture)
{
    protected override int ShouldExecuteInNumberOfCommands(
        EntityState firstOperationType, EntityState? secondOperationType, GeneratedValues generatedValues, bool withSameEntityType) =>
        secondOperationType is null ? 1 : 2;

    public class Setup : StoreValueGenerationFixtureBase
    {
        protected override ITestStoreFactory TestStoreFactory => Store.Factory;
    }
}

public class GraphUpdates(GraphUpdates.Setup fixture) : GraphUpdatesTestBase<GraphUpdates.Setup>(fixture)
{
    protected override void UseTransaction(DatabaseFacade facade, IDbContextTransaction transaction) =>
        facade.UseTransaction(transaction.GetDbTransaction());

    public class Setup : GraphUpdatesFixtureBase
    {
        protected override ITestStoreFactory TestStoreFactory => Store.Factory;

        protected override string StoreName => nameof(GraphUpdates);
    }
}

public class ManyToManyTracking(ManyToManyTracking.Setup fixture)
    : ManyToManyTrackingRelationalTestBase<ManyToManyTracking.Setup>(fixture)
{
    public class Setup : ManyToManyTrackingRelationalFixture
    {
        protected override ITestStoreFactory TestStoreFactory => Store.Factory;
    }
}

public class ComplexTypesTracking(ComplexTypesTracking.Setup fixture, ITestOutputHelper output)
    : ComplexTypesTrackingRelationalTestBase<ComplexTypesTracking.Setup>(fixture, output)
{
    public class Setup : RelationalFixtureBase
    {
        protected override ITestStoreFactory TestStoreFactory => Store.Factory;
    }
}

public class JsonUpdates(JsonUpdates.Setup fixture) : JsonUpdateTestBase<JsonUpdates.Setup>(fixture)
{
    protected override void ClearLog() => Fixture.TestSqlLoggerFactory.Clear();

    public class Setup : JsonUpdateFixtureBase
    {
        protected override ITestStoreFactory TestStoreFactory => Store.Factory;

        protected override void OnModelCreating(ModelBuilder modelBuilder, DbContext context)
        {
            base.OnModelCreating(modelBuilder, context);
            NestedCollections.Ignore(modelBuilder);
        }
    }
}

public class ConferencePlanner(ConferencePlanner.Setup fixture) : ConferencePlannerTestBase<ConferencePlanner.Setup>(fixture)
{
    protected override void UseTransaction(DatabaseFacade facade, IDbContextTransaction transaction) =>
        facade.UseTransaction(transaction.GetDbTransaction());

    public class Setup : ConferencePlannerFixtureBase
    {
        protected override ITestStoreFactory TestStoreFactory => Store.Factory;
    }
}

public class DataTypes(DataTypes.Setup fixture) : BuiltInDataTypesTestBase<DataTypes.Setup>(fixture)
{
    public class Setup : BuiltInDataTypesFixtureBase
    {
        protected override ITestStoreFactory TestStoreFactory => Store.Factory;

        public override bool StrictEquality => false;

        public override bool SupportsAnsi => false;

        public override bool SupportsUnicodeToAnsiConversion => true;

        public override bool SupportsLargeStringComparisons => true;

        public override bool SupportsBinaryKeys => true;

        public override bool SupportsDecimalComparisons => true;

        public override DateTime DefaultDateTime => default;

        public override bool PreservesDateTimeKind => false;
    }
}

public class OtherUpdates(NonSharedFixture fixture) : NonSharedModelUpdatesTestBase(fixture)
{
    protected override ITestStoreFactory TestStoreFactory => Store.Factory;
}

public class OtherBulkUpdates(NonSharedFixture fixture) : NonSharedModelBulkUpdatesRelationalTestBase(fixture)
{
    protected override ITestStoreFactory TestStoreFactory => Store.Factory;
}

public class TableSplitting(NonSharedFixture fixture, ITestOutputHelper output) : TableSplittingTestBase(fixture, output)
{
    protected override ITestStoreFactory TestStoreFactory => Store.Factory;
}

public class TptTableSplitting(NonSharedFixture fixture, ITestOutputHelper output) : TPTTableSplittingTestBase(fixture, output)
{
    protected override ITestStoreFactory TestStoreFactory => Store.Factory;
}

public class EntitySplitting(NonSharedFixture fixture, ITestOutputHelper output) : EntitySplittingTestBase(fixture, output)
{
    protected override ITestStoreFactory TestStoreFactory => Store.Factory;
}
