using System.Data.Common;
using Microsoft.Data.Sqlite;
using Microsoft.EntityFrameworkCore;
using Microsoft.EntityFrameworkCore.BulkUpdates;
using Microsoft.EntityFrameworkCore.Query;
using Microsoft.EntityFrameworkCore.Query.Translations;
using Microsoft.EntityFrameworkCore.Query.Translations.Operators;
using Microsoft.EntityFrameworkCore.Query.Translations.Temporal;
using Microsoft.EntityFrameworkCore.TestModels.Northwind;
using Microsoft.EntityFrameworkCore.TestUtilities;
using Xunit.Abstractions;

namespace AsyncDb.EntityFrameworkCore.Specification;

public class NorthwindOnSqlite(DbContextOptions options) : NorthwindRelationalContext(options);

public class Northwind : NorthwindQueryRelationalFixture<NoopModelCustomizer>
{
    protected override ITestStoreFactory TestStoreFactory => Store.Factory;

    protected override Type ContextType => typeof(NorthwindOnSqlite);
}

public class Where(Northwind fixture) : NorthwindWhereQueryRelationalTestBase<Northwind>(fixture);

public class Selects(Northwind fixture) : NorthwindSelectQueryRelationalTestBase<Northwind>(fixture);

public class Aggregates(Northwind fixture) : NorthwindAggregateOperatorsQueryRelationalTestBase<Northwind>(fixture);

public class GroupBy(Northwind fixture) : NorthwindGroupByQueryRelationalTestBase<Northwind>(fixture);

public class Joins(Northwind fixture) : NorthwindJoinQueryRelationalTestBase<Northwind>(fixture);

public class Includes(Northwind fixture) : NorthwindIncludeQueryRelationalTestBase<Northwind>(fixture);

public class SplitIncludes(Northwind fixture) : NorthwindSplitIncludeQueryTestBase<Northwind>(fixture);

public class Miscellaneous(Northwind fixture) : NorthwindMiscellaneousQueryRelationalTestBase<Northwind>(fixture);

public class CompiledQueries(Northwind fixture) : NorthwindCompiledQueryTestBase<Northwind>(fixture);

public class FromSql(Northwind fixture) : FromSqlQueryTestBase<Northwind>(fixture)
{
    protected override DbParameter CreateDbParameter(string name, object value) => new SqliteParameter(name, value);
}

public class SqlQueries(Northwind fixture) : SqlQueryTestBase<Northwind>(fixture)
{
    protected override DbParameter CreateDbParameter(string name, object value) => new SqliteParameter(name, value);
}

public class BulkUpdates(BulkUpdates.Setup fixture, ITestOutputHelper output)
    : NorthwindBulkUpdatesRelationalTestBase<BulkUpdates.Setup>(fixture, output)
{
    public class Setup : NorthwindBulkUpdatesRelationalFixture<NoopModelCustomizer>
    {
        protected override ITestStoreFactory TestStoreFactory => Store.Factory;

        protected override Type ContextType => typeof(NorthwindOnSqlite);
    }
}

public class BasicTypes : BasicTypesQueryFixtureBase
{
    protected override ITestStoreFactory TestStoreFactory => Store.Factory;
}

public class Texts(BasicTypes fixture) : StringTranslationsRelationalTestBase<BasicTypes>(fixture);

public class Mathematics(BasicTypes fixture) : MathTranslationsTestBase<BasicTypes>(fixture);

public class Times(BasicTypes fixture) : DateTimeTranslationsTestBase<BasicTypes>(fixture);

public class Arithmetic(BasicTypes fixture) : ArithmeticOperatorTranslationsTestBase<BasicTypes>(fixture);

public class GearsOfWar(GearsOfWar.Setup fixture) : GearsOfWarQueryRelationalTestBase<GearsOfWar.Setup>(fixture)
{
    public class Setup : GearsOfWarQueryRelationalFixture
    {
        protected override ITestStoreFactory TestStoreFactory => Store.Factory;
    }
}

public class JsonQueries(JsonQueries.Setup fixture) : JsonQueryRelationalTestBase<JsonQueries.Setup>(fixture)
{
    public class Setup : JsonQueryRelationalFixture
    {
        protected override ITestStoreFactory TestStoreFactory => Store.Factory;

        protected override void OnModelCreating(ModelBuilder modelBuilder, DbContext context)
        {
            base.OnModelCreating(modelBuilder, context);
            NestedCollections.Ignore(modelBuilder);
        }
    }
}
